"""From files and their marks to a patient on one time axis. Every format ends here."""
