"""A bundle's model card."""

import re
from typing import Any

from preictal.warning.bundle import NOT_A_DEVICE, Bundle
from preictal.wording import counted, listed

CARD_METRICS = {
    "auc": "AUC",
    "seizures": "seizures tested",
    "predicted": "seizures predicted",
    "false_alarms_per_hour": "false alarms per hour",
    "time_in_warning": "share of time in warning",
    "chance_sensitivity": "sensitivity of a chance predictor",
    "p_value": "p, Snyder's test",
    "surrogate_p_value": "p, surrogate test",
    "scored_hours": "hours scored",
}


def model_card(bundle: Bundle) -> str:
    about, settings, rule = bundle.about, bundle.preprocessing, bundle.alarm
    filters = [
        f"{kind} {hz:g} Hz"
        for kind, hz in (("high-pass", settings.highpass_hz), ("low-pass", settings.lowpass_hz))
        if hz
    ]
    filters += [f"notch {hz:g} Hz" for hz in settings.notch_hz]
    titles = CARD_METRICS | ({"predicted": "seizures detected"} if bundle.task == "detect" else {})
    lines = [
        f"# {_text(about['label'])} for {_text(about['patient'])}",
        "",
        f"**{NOT_A_DEVICE}**",
        "",
        f"Task: {bundle.task}. Model: {_text(about['source'])}. {_training(about)}"
        + f" It is an ensemble: the mean probability of {len(bundle.members)} configurations."
        * bool(bundle.members),
        "",
        "## Measured results",
        "",
        f"From {counted(about['folds'], 'fold')} of the sweep {_text(about['sweep'])}, "
        f"under {_text(about['protocol'])}. "
        f"They measure the method on this patient{', trained on other people alone' * about['across_patients']}. "
        + (
            "These weights were trained again in the same way, and have seen nothing of "
            f"the data set {_text(tested_on)}."
            if (tested_on := about.get("tested_on"))
            else "These very weights were trained on all the data, so nothing is left to test them on, and "
            "running them over that data proves nothing."
        ),
        "",
        "| metric | value |",
        "|---|---|",
        *(f"| {title} | {_number(about['results'][name])} |" for name, title in titles.items()),
        "",
        *(f"- {_text(caveat)}" for caveat in about["caveats"]),
        "",
        "## Input and alarms",
        "",
        f"- Channels: {_text(', '.join(settings.channels))}; in microvolts.",
        f"- Windows of {bundle.window_s:g} s every {bundle.step_s:g} s, at {settings.rate_hz:g} Hz.",
        f"- Causal filters: {', '.join(filters) or 'none'}.",
        f"- A mean over {rule.filter_length_s:g} s above {rule.threshold:.9g} lights a warning "
        f"for {rule.warning_min:g} min.",
        *[
            f"- That threshold is only the first. It is renewed from the scores so far, to aim for "
            f"{rule.budget_per_hour or 0:g} false alarms an hour."
        ]
        * bool(rule.budget_per_hour),
        f"- The settings were chosen on the training side of fold {about['chosen_fold']}; `bundle.json` lists them."
        if about["searched"]
        else "- No search chose the settings; `bundle.json` lists them.",
    ]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


def _training(about: dict[str, Any]) -> str:
    def amount(of: dict[str, Any]) -> str:
        return f"{of['hours']:.1f} h from {counted(of['patients'], 'patient')}"

    how = f"Trained for {counted(about['epochs'], 'epoch')}" if about["network"] else "Fitted"
    text = f"{how} on {amount(about)} of {_text(about['dataset'])}, with {counted(about['seizures'], 'seizure')}."
    if before := about["pretraining"]:
        text += f" Before that it was pretrained on {amount(before)}, with {counted(before['seizures'], 'seizure')}."
    if corpora := about["pretrained_on"]:
        text += f" Its makers declare that it was pretrained on {_text(listed(corpora))}."
    return text


def _number(value: Any) -> str:
    return "undefined" if value is None else f"{value:.4g}"


def _text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))
