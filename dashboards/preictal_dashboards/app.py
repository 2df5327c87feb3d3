"""The dashboard's entry. It reads the store that PREICTAL_WORKSPACE or MLFLOW_TRACKING_URI names."""

import streamlit as st

from preictal.reporting import markup
from preictal_dashboards import address, data, running, text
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
div:has(> .st-key-script), div:has(> .st-key-running:empty) { display: none; }"""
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
    st.Page(view.draw, title=title, url_path=view.__name__.rpartition(".")[2])
    for title, view in PAGES.items()
]
# Streamlit's default page has no path, so the leaderboard is there twice.
pages.append(
    st.Page(leaderboard.draw, title="Leaderboard", url_path="home", default=True, visibility="hidden")
)
page = st.navigation(pages, position="top")
running.draw()
try:
    page.run()
except data.UNREADABLE as error:
    text.banner(str(error), "bad")
    st.button("Try again")
