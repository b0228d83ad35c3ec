"""What the three widgets share: their panel, controls, pickers, worker and plots."""
