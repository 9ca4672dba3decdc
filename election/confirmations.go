package election

import "slices"

// confirmations holds what managed nodes say of the peers, for takeover.confirm.
type confirmations struct {
	*env
	reportedAt []moment // by peer: when a node last said that it gets no answer from it
}

func newConfirmations(e *env, peers int) confirmations {
	return confirmations{e, slices.Repeat([]moment{never}, peers)}
}

func (c *confirmations) onReport(p *peer) { c.reportedAt[p.index] = c.now }

// reset drops what was said before this supervisor's own term ended.
func (c *confirmations) reset() { *c = newConfirmations(c.env, len(c.reportedAt)) }

// lost reports whether a node has lately missed the peer, and later than we did.
func (c *confirmations) lost(p *peer) bool {
	at := c.reportedAt[p.index]
	return at > p.lastHeard && c.now < at+confirmationLimit
}
