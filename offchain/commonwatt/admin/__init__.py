"""What an organiser, a treasurer and a member do to a deployed community, by hand."""
