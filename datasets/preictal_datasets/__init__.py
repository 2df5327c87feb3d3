"""EEG files as patients on a timeline, a signal cache and a simulator. Internal to Preictal."""

__all__: list[str] = []
