"""What the stored runs say: the leaderboard, published figures and the analyses behind the dashboard."""
