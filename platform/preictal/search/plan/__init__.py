"""From a sweep file to checked folds and studies. Nothing is trained here."""
