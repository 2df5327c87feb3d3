"""Streamlit pages that draw what `preictal` computes."""

__all__: list[str] = []
