"""What the stored runs say: the leaderboard, published metrics and the analyses behind the dashboard."""
