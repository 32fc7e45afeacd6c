"""An exchange's list of holidays, into its calendar file."""
