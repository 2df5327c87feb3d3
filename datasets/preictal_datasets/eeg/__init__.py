"""What is inside one signal file: its format, its channels and the wording of its marks."""
