"""These checks find reasons to doubt an estimate, in the chains, in the scores and in the tails."""
