"""What the text of a mark means.

A text is sure only if every word and sign in it is known here. So a doubt or a denial keeps it from being
counted whatever its language, and the lists of doubts below are needed only where that rule is relaxed.
"""

import html
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Role = Literal["onset", "end", "seizure", "gap", "pause", "resume", "ignore"]
# sure: it names a seizure. bare: "EEG onset". vague: "start". loose: sure or bare, among unknown words.
Strength = Literal["sure", "bare", "vague", "loose"]

TUSZ_LABELS = {"seiz", "fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"}
CODE_PAGES = ("gbk", "cp932", "cp949", "big5", "cp1251", "cp1250", "cp1253", "cp1254")

_WORDS = {
    "seizure": f"""seizure seiz sz szr ictal gtc gtcs sgtc sgtcs fbtc fbtcs fias {" ".join(TUSZ_LABELS)}
        anfall anfalls krampfanfall crise crisi crisis convulsion convulsão aanval anfald kohtaus napad napadu
        záchvat záchvatu roham nöbet приступ приступа припадок припадка κρίση
        发作 發作 癫痫发作 癲癇發作 発作 てんかん発作 발작""",
    "onset": "onset onsets",
    "offset": "offset offsets",
    "start": """start starts started begin begins began beginning on beginn anfang début inicio inizio
        początek začátek başlangıcı начало 开始 開始 起始 시작""",
    "stop": """end ends ended ending stop stops stopped off over termination terminates terminated finish
        finished ende fin fine fim final einde slut koniec konec sonu конец окончание
        结束 結束 终止 終了 종료 끝""",
    "view": "clinical clin electrographic electrical electroclinical subclinical klinisch klinischer clinique",
    "kind": """eeg ieeg seeg ecog event focal generalised generalized epileptic absence tonic clonic myoclonic
        atonic partial simple complex secondary secondarily bilateral to motor aware impaired awareness typical
        activity pattern time habitual definite unequivocal confirmed earliest convulsive
        left right temporal frontal parietal occipital lobe
        of the de du la di della da des van nr epileptischer fokaler generalisierter épileptique epiléptica
        epilettica focale généralisée эпилептический эпилептического""",
}
# Words that clinics put before a mark, and that say nothing of it.
_GENERIC = "comment|comments|stimulus|marker|annotation|event|note|user|userdefined|response"
_PLAIN_SIGNS = frozenset(" _-–—.,:;#()[]/!*'’\"+|、。")
_DOUBT_WORDS = """
    no not non none never without neg negative false free ruled rule ro r/o vs versus or maybe perhaps likely
    unlikely unsure like mimic sham test fake rejected deleted cancelled canceled excluded bckg background nesz
    pnes nes nead pb button alarm kein keine keiner nicht ohne va v.a dd pas sans ni sin nao sem geen niet nie
    bez ikke inte ingen ej ei nem yok degil net ne forse evtl ggf susp poss prob ?
"""
_DOUBT_STEMS = """
    possib probab suspec suspic sospe suspei question query doubt uncertain unclear unconfirm equivoc presum
    potential candidate borderline pseudo psychogen nonepilep nonseiz dissociat functional artifact artefa
    detect fraglich verdacht moglich vermut wahrscheinlich eventu dout dudos dubbi posibl possiv mogelijk
    podejrz prawdopodob mozliw misstank mulig
"""
_DOUBT = re.compile(
    rf"(?<![a-z])(?:(?:{'|'.join(map(re.escape, _DOUBT_WORDS.split()))})(?![a-z])|{'|'.join(_DOUBT_STEMS.split())})"
    r"|\b(?:не|нет|без|δεν|לא|لا)\b|возможн|подозр|вероятн|сомнит|псевдо|πιθαν|חשד|مشتبه|محتمل"
    + unicodedata.normalize("NFKD", "|[疑非无無否不未伪假]|可能|なし|ない|의심|아님|없음")
    + r"|[?¿؟⸮~±❓❔]|\+/-|\(\s*[-−]\s*\)|[:=]\s*0$|(?<!-)-$"
)
_OTHER_EVENT = re.compile(
    r"(?<![a-z])(?:sleep|stim|photic|flash|hv|hyperv|record|rec\b|video|calib|imped|trial|task|cue|block|eye"
    r"|rem\b|nrem|move|speech|sound|tone|dc\b|(?:inter|pre|post|peri)\W?(?:ictal|seiz|sz)|(?:after|before|during|continu))"
)
_LIKE = re.compile(
    r"seiz|siez|seizu|(?<![a-z])(?:sz|ictal|iktal|gtc|fbtc|f[ai]a?s\b|[cs]ps\b|fit\b|aura|spell|spasm|absence"
    r"|episode|attack|push|patient event|event button|status epi)|convuls|tonic|clonic|myoclon|electrographic"
    r"|anfall|krampf|aanval|insult|cris[ei]|anfald|kohtau|napad|zachvat|roham|nobet|приступ|припад|судорог"
    r"|κριση|发作|發作|発作|癫痫|癲癇|抽搐|惊厥|痙攣|けいれん|てんかん|نوبة|تشنج|פרכוס|התקף|दौरा|ชัก|"
    + unicodedata.normalize("NFKD", "발작|경련")
)
_GAP = re.compile(
    r"bad (?:acq skip|disconnection|nan|gap)|(?:recording |data |acquisition )?gap|not recorded"
    r"|no (?:data|recording)|(?:data|samples?) (?:loss|lost|missing)|(?:missing|lost) (?:data|samples?)"
)
_PAUSE = re.compile(r"(?:recording|acquisition) (?:paused?|interrupted|suspended)|amplifier disconnected")
_RESUME = re.compile(r"(?:recording|acquisition) (?:resumed?|continued|restarted)|amplifier reconnected")


@dataclass(frozen=True)
class Sense:
    role: Role | None = None
    strength: Strength = "sure"
    like: bool = False  # it may have to do with a seizure
    doubted: bool = False
    words: tuple[str, ...] = ()  # without numbers, to tell a repeated wording from a second view

    @property
    def view(self) -> str | None:
        """Whether it goes by the EEG or by the patient's behaviour."""
        return next(
            (
                "clinical" if w[1:4] == "lin" else "eeg"
                for w in self.words
                if w.endswith("eeg") or _KINDS.get(w) == "view"
            ),
            None,
        )

    @property
    def exact(self) -> bool:
        return self.role in ("onset", "end", "seizure") and self.strength in ("sure", "bare")


def folded(text: str) -> str:
    """In lower case, with plain digits and spaces, and without accents."""
    parts = unicodedata.normalize("NFKD", text.replace("№", "#").replace("°", "#").casefold())
    return " ".join(re.sub("[\u0300-\u036f\u200b]", "", parts).replace("ı", "i").split())


_KINDS = {folded(word): kind for kind, words in _WORDS.items() for word in words.split()}


def respelt(text: str) -> str:
    """Text that was read as Western, in the code page in which it speaks of a seizure, if there is one."""
    if re.search(r"&#\d+;", text):  # how MNE writes to FIF what Latin-1 lacks
        return html.unescape(text)
    if text.isascii():
        return text
    try:
        content = b"".join(c.encode("latin-1" if ord(c) < 256 else "cp1252") for c in text)
    except UnicodeEncodeError:
        return text
    for code_page in ("utf-8", *CODE_PAGES):
        try:
            other = content.decode(code_page)
        except UnicodeDecodeError:
            continue
        if code_page == "utf-8" or len(_LIKE.findall(folded(other))) > len(_LIKE.findall(folded(text))):
            return other
    return content.decode("cp1252", errors="replace")


def without_wrapping(text: str) -> str:
    """Without BrainVision's type before a slash, and the channel that MNE appends after `@@`."""
    return re.sub(rf"(?i)^(?:{_GENERIC})\s*[/:]\s*(?=\S)", "", text.partition("@@")[0]).strip()


def is_generic(text: str) -> bool:
    return re.fullmatch(_GENERIC, folded(text)) is not None


def _affirmed(text: str) -> str:
    """Folded, and without the `non` that names a type of seizure and denies none."""
    return re.sub(r"non[ _-]?(?=motor|convulsive)", "", folded(text))


def is_doubt(text: str) -> bool:
    return _DOUBT.search(_affirmed(text)) is not None


def doubts_a_seizure(comment: str) -> bool:
    """`probably not a seizure` does; `seizure, no clinical signs` does not."""
    clauses = re.split(r"[,;，、]|\. ", _affirmed(comment))
    return any(_LIKE.search(clause) and _DOUBT.search(clause) for clause in clauses)


@lru_cache(maxsize=4096)
def _split(run: str) -> tuple[str, ...] | None:
    """A run of letters as known words: `Anfallsende` and `szOnset` have no space."""
    if not run or run in _KINDS:
        return (run,) if run else ()
    for cut in range(min(len(run), 24), 1, -1):
        if run[:cut] in _KINDS and (rest := _split(run[cut:])) is not None:
            return (run[:cut], *rest)
    return None


def _role(kinds: set[str]) -> tuple[Role | None, Strength]:
    begins, ends = kinds & {"onset", "start"}, kinds & {"offset", "stop"}
    if begins and ends:
        return None, "sure"
    role: Role | None = "onset" if begins else "end" if ends else None
    if "seizure" in kinds:
        return role or "seizure", "sure"
    return role, "bare" if kinds & {"onset", "offset", "view"} else "vague"


@lru_cache(maxsize=4096)
def sense_of(text: str, contacts: frozenset[str] = frozenset()) -> Sense:
    """`contacts` are the file's electrodes, folded. A mark may name them: `sz onset LA1`."""
    plain = _affirmed(without_wrapping(text))[:300]
    if len(plain) == 300:  # what was cut off may be a doubt
        return Sense(like=_LIKE.search(folded(text)) is not None)
    spaced = " ".join(re.split(r"[\W_]+", plain)).strip()
    gaps: tuple[tuple[re.Pattern[str], Role], ...] = ((_GAP, "gap"), (_PAUSE, "pause"), (_RESUME, "resume"))
    for pattern, gap_role in gaps:
        if pattern.fullmatch(spaced) and "?" not in plain:
            return Sense(gap_role)
    plain = re.sub(r"\b(?:no\.|n[o]? ?#|no(?= ?\d))\s*(?=\d)", "#", plain)  # "seizure no. 2"
    plain = re.sub(r"[a-z]+'?\d+|\b[a-z]+z\b", lambda word: " " if word[0] in contacts else word[0], plain)
    # "Focal onset seizure" names a type.
    plain = re.sub(r"\b(focal|generali[sz]ed|unknown)[ _-]onset\b(?=.*(seiz|sz))", "focal", plain)
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain)
    runs = [_split(run) for run in re.findall(r"[^\W\d_]+", plain)]
    words = tuple(word for run in runs for word in run or ())
    kinds = {_KINDS[word] for word in words}
    role, strength = _role(kinds)
    other = _OTHER_EVENT.search(plain) is not None
    mention = _LIKE.search(re.sub(r"(inter|pre|post|peri)\W?ictal", "", plain)) is not None
    like = mention or "seizure" in kinds or (role is not None and strength == "bare" and not other)
    like &= mention or not other
    if _DOUBT.search(plain):
        return Sense(like=like, doubted=True)
    if None not in runs and _PLAIN_SIGNS.issuperset(re.sub(r"\w", "", plain)):
        return Sense(role, strength, like, words=words)
    if not plain.isascii():  # the unknown part may be a doubt
        return Sense(like=like, doubted=like)
    loose = not other and (strength == "sure" or (strength == "bare" and role == "end"))
    return Sense(role if loose else None, "loose", like, words=words)
