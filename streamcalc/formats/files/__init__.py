"""What every kind of file needs: encodings, compression, validation and safe writing."""
