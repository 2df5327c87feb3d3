"""The dashboard's entry. It reads the store that PREICTAL_WORKSPACE or MLFLOW_TRACKING_URI names."""

from pathlib import Path

import streamlit as st

from preictal.errors import InputError, WorkError
from preictal_dashboards import text
from preictal_dashboards.views import alarms, audit, compare, inside, leaderboard, papers, patients, search

PAGES = {
    "Leaderboard": leaderboard,
    "Patients": patients,
    "Alarms": alarms,
    "Search": search,
    "Compare": compare,
    "Inside a model": inside,
    "Audit": audit,
    "Papers": papers,
}

st.set_page_config(page_title="Preictal", layout="wide")
st.html(f"<style>{Path(__file__).with_name('style.css').read_text()}</style>")
pages = [
    st.Page(view.draw, title=title, url_path=view.__name__.rpartition(".")[2], default=view is leaderboard)
    for title, view in PAGES.items()
]
try:
    st.navigation(pages, position="top").run()
except (InputError, WorkError, OSError) as error:
    text.banner(str(error), "bad")
    st.button("Try again")
