"""The dashboard's entry. It reads the store that PREICTAL_WORKSPACE or MLFLOW_TRACKING_URI names."""

import streamlit as st

from preictal.errors import InputError, WorkError
from preictal.reporting import markup
from preictal_dashboards import address, text
from preictal_dashboards.views import (
    alarms,
    audit,
    compare,
    eeg,
    inside,
    leaderboard,
    papers,
    patients,
    search,
)

FRAME = """[data-testid=stMainBlockContainer] { padding: 4.6rem min(2.5rem, 4vw) 3rem; max-width: 1400px; }
div:has(> .st-key-script) { display: none; }"""
PAGES = {
    "Leaderboard": leaderboard,
    "Patients": patients,
    "Alarms": alarms,
    "EEG": eeg,
    "Search": search,
    "Compare": compare,
    "Inside a model": inside,
    "Audit": audit,
    "Papers": papers,
}

st.set_page_config(page_title="Preictal", layout="wide")
st.html(f"<style>{markup.STYLE}{FRAME}</style>")
with st.container(key="script"):
    st.html(f"<script>{address.SCRIPT}</script>", unsafe_allow_javascript=True)
address.begin()
pages = [
    st.Page(view.draw, title=title, url_path=view.__name__.rpartition(".")[2], default=view is leaderboard)
    for title, view in PAGES.items()
]
try:
    st.navigation(pages, position="top").run()
except (InputError, WorkError, OSError) as error:
    text.banner(str(error), "bad")
    st.button("Try again")
