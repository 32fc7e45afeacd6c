"""Every close since launch, and what lay behind it."""
