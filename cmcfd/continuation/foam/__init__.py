"""What continuation needs of a foam alone: its neutral modes, fresh patches and endings."""
