"""PIV of a batch of pairs, offered as `pivcore.campaign.piv_batch`. Internal."""
