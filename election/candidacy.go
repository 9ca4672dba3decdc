package election

import "time"

// candidacy is what this supervisor tells the others of why it does not take the role.
type candidacy struct {
	*env
	ruledOut Obstacle // why it is no candidate at all
	waiting  Obstacle // why it does not fill the present vacancy

	failure         string // why it last gave up a claim, or the role
	passedOverUntil moment // until then others go first, as it failed by its own fault
	pausedUntil     moment // until then it makes no claim
}

func (c *candidacy) ruleOut(why Obstacle) {
	c.ruledOut = why
}

func (c *candidacy) waitFor(what Obstacle) { c.waiting = what }
func (c *candidacy) passedOver() bool      { return c.now < c.passedOverUntil }
func (c *candidacy) pause(d time.Duration) { c.pausedUntil = c.now + d }
func (c *candidacy) giveUp(reason string)  { c.failure = clip(reason) }
func (c *candidacy) tryAgain()             { c.failure = "" }

// blame lets the others go first for a while, after a fault of this box's own.
func (c *candidacy) blame() {
	c.passedOverUntil = c.now + c.cfg.Immunity
	c.pause(retryPause)
}

// acquit ends that, once the role has been taken after all.
func (c *candidacy) acquit() { c.passedOverUntil, c.pausedUntil = 0, 0 }
