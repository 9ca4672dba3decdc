package election

import (
	"maps"
	"time"
)

// A peer is another member as this one hears it.
type peer struct {
	Member
	index int // its place in each part's list of facts about peers

	beat      *Beat  // its last heartbeat that was accepted; never nil
	known     bool   // one has come since this member's start
	lastHeard moment // when
	echo      moment // the stamp of ours that it echoed, or never

	// heard and mutual are as of this step. Mutual means that it hears us too,
	// which is what being in contact takes.
	heard, mutual bool

	dead bool // its kernel has stopped answering too, so its timeout is not waited for

	incarnationSince moment // when its present incarnation was first heard
	heardSince       moment // when heard last became true
	oneWaySince      moment // since when it has been heard without hearing us
	mutualSince      moment // when mutual last became true

	farewell uint64 // the epoch that its guard released
	left     moment // when it last said that it had stopped, or its guard did

	// failedStop is what it could not stop. That stands through its restarts and
	// ours, until it says that it is clean or is known to have been off.
	failedStop string

	previous  uint64 // the incarnation before the present one
	doubted   Echo   // its last heartbeat that was turned down for its incarnation
	doubtedAt moment // when that came
}

func (p *peer) supervisor() bool { return p.ID != 0 }

// dismissed reports whether its guard has released the role since it last spoke.
func (p *peer) dismissed() bool { return p.farewell > p.beat.Stance.Spent }

// gone reports whether it has left, and said so.
func (p *peer) gone() bool { return p.beat.Stance.Phase == Stopped || p.dismissed() }

// idle reports whether, by its last word, it has no part of the role and takes none.
func (p *peer) idle() bool { return p.dismissed() || !p.beat.Stance.Phase.engaged() }

// in reports whether it is heard, and in that phase.
func (p *peer) in(phase Phase) bool { return p.heard && p.beat.Stance.Phase == phase }

// absence says why a peer is not heard.
func (p *peer) absence() string {
	switch {
	case !p.known:
		return p.Name + " has not been heard"
	case p.heard:
		return p.Name + " does not hear this box"
	case p.dismissed():
		return p.Name + "'s agent died or stalled, and its guard dropped the role"
	case p.gone():
		return p.Name + " has stopped"
	case p.beat.Stance.Phase == Parked:
		return p.Name + " has stopped and left the role parked"
	}
	if p.dead {
		return p.Name + " is silent, and does not answer ping"
	}
	return p.Name + " is silent"
}

func anyPeer(*peer) bool       { return true }
func isMutual(p *peer) bool    { return p.mutual }
func isActive(p *peer) bool    { return p.in(Active) }
func isReleasing(p *peer) bool { return p.in(Releasing) }

// isBusy matches a peer that has the role, or is taking it or passing it on.
func isBusy(p *peer) bool {
	return p.heard && (p.beat.Stance.Phase.engaged() || p.beat.Offer != nil)
}

// timeout is the longer of the two sides' settings, so that a change of it can
// reach one box before the other.
func (e *env) timeout(p *peer) time.Duration { return max(e.cfg.Timeout, p.beat.Timeout) }

// contacts is the failure detector. It keeps each peer's last heartbeat, turns
// replays down, and knows who is heard and who hears us.
type contacts struct {
	*env
	peers        []*peer
	incarnations map[string]uint64 // each peer's last; kept on disk against replays
}

func newContacts(e *env, stored *Memory) contacts {
	c := contacts{env: e, incarnations: map[string]uint64{}}
	maps.Copy(c.incarnations, stored.Lives)
	for _, member := range e.cfg.Members {
		if member.Name != e.cfg.Self {
			c.peers = append(c.peers, &peer{
				Member: member, index: len(c.peers), beat: &Beat{Life: stored.Lives[member.Name], Stamp: never},
				lastHeard: never, doubtedAt: never, echo: never, failedStop: stored.FailedStops[member.Name],
			})
		}
	}
	return c
}

func (c *contacts) reconfigure() {
	for _, member := range c.cfg.Members {
		if p := c.named(member.Name); p != nil {
			p.Member = member
		}
	}
}

// named returns a peer, or nil for this member and for a stranger.
func (c *contacts) named(name string) *peer {
	for _, p := range c.peers {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// find returns the first peer that matches, or nil.
func (c *contacts) find(match func(*peer) bool) *peer {
	for _, p := range c.peers {
		if match(p) {
			return p
		}
	}
	return nil
}

func (c *contacts) has(match func(*peer) bool) bool { return c.find(match) != nil }

func (c *contacts) count(match func(*peer) bool) (n int) {
	for _, p := range c.peers {
		if match(p) {
			n++
		}
	}
	return n
}

// majority is how many peers must join this member to make one.
func (c *contacts) majority() int { return (len(c.peers) + 1) / 2 }

func (c *contacts) haveMajority() bool { return c.count(isMutual) >= c.majority() }

// A Reception says what became of a message.
type Reception uint8

// The receptions.
const (
	Accepted Reception = iota
	Repeated           // no newer than the last; each extra path brings such a copy
	Stale              // of an earlier incarnation of the sender
	Stranger           // not from a peer
)

// An arrival is what an accepted heartbeat changes about its sender.
type arrival struct {
	from         *peer
	restarted    bool // it is of a new incarnation
	reappeared   bool // it was silent, or did not hear us
	beganRelease bool
}

// receive takes a heartbeat. lastStamp is that of our own last one.
func (c *contacts) receive(b *Beat, lastStamp moment) (arrival, Reception) {
	p := c.named(b.From)
	if p == nil {
		return arrival{}, Stranger
	}
	echo := never
	for _, e := range b.Echoes {
		if e.Node == c.cfg.Self && e.Life == c.incarnation && e.Stamp <= lastStamp {
			echo = e.Stamp
		}
	}
	a := arrival{from: p, restarted: b.Life != p.beat.Life, beganRelease: b.Stance.Phase == Releasing && !p.in(Releasing)}
	switch {
	case !a.restarted && b.Stamp <= p.beat.Stamp:
		return arrival{}, Repeated
	case !a.restarted:
	case (b.Life < p.beat.Life || b.Life == p.previous) && echo <= p.incarnationSince:
		// This is a replay, or a box that lost its disk and its clock and counts
		// from lower down. That box proves itself by echoing a stamp that no earlier
		// incarnation can have heard. We echo it meanwhile, in case it doubts us too.
		p.doubted, p.doubtedAt = Echo{Node: p.Name, Life: b.Life, Stamp: b.Stamp}, c.now
		return arrival{}, Stale
	default:
		p.previous, p.incarnationSince, p.farewell, p.mutual = p.beat.Life, c.now, 0, false
		c.incarnations[p.Name] = b.Life
		c.remember()
	}
	// A heartbeat proves that the peer is alive now only if it echoes one of our
	// recent ones. Otherwise it may have waited in a queue since before a crash.
	if c.now-echo > echoLimit(c.timeout(p)) {
		echo = never
	}
	a.reappeared = a.restarted || p.dead || c.now >= p.lastHeard+c.timeout(p) || echo != never && p.echo == never
	p.beat, p.known, p.dead, p.lastHeard, p.echo = b, true, false, c.now, echo
	if b.Stance.Phase == Stopped {
		// Without an echo this goodbye may be older than our own start, and the
		// peer may be back since. It then spares no check.
		if p.left = never; echo != never {
			p.left = c.now
		}
	}
	// An agent that starts over a failed stop releases again, and only then knows
	// more. Nor does a heartbeat that its guard's farewell has overtaken.
	if b.Stance.FailedStop != "" || b.Stance.Phase != Releasing && !p.dismissed() {
		c.setFailedStop(p, b.Stance.FailedStop)
	}
	return a, Accepted
}

func (c *contacts) setFailedStop(p *peer, failure string) {
	if failure != p.failedStop {
		p.failedStop = failure
		c.remember()
	}
}

// failedStops returns them by peer, for the disk.
func (c *contacts) failedStops() map[string]string {
	failures := map[string]string{}
	for _, p := range c.peers {
		if p.failedStop != "" {
			failures[p.Name] = p.failedStop
		}
	}
	return failures
}

func (c *contacts) receiveFarewell(f Farewell) Reception {
	p := c.named(f.From)
	switch {
	case p == nil:
		return Stranger
	case f.Life != p.beat.Life || !p.known || f.Epoch < p.beat.Stance.Epoch:
		return Stale
	case f.Epoch <= max(p.farewell, p.beat.Stance.Spent):
		return Repeated
	}
	if p.farewell, p.left = f.Epoch, c.now; f.FailedStop {
		c.setFailedStop(p, "a step of its guard's release failed; see its journal")
	}
	return Accepted
}

// excuseSilence is for a member that was stalled from the given moment. Its
// peers' heartbeats may be waiting to be read, so their silence proves nothing yet.
func (c *contacts) excuseSilence(stalledAt moment) {
	for _, p := range c.peers {
		timeout := c.timeout(p)
		if p.heard && stalledAt < p.lastHeard+timeout {
			p.lastHeard = max(p.lastHeard, c.now+graceAfterStall(timeout)-timeout)
			p.oneWaySince = c.now
		}
		if c.now-p.echo > echoLimit(timeout) {
			p.echo = never // but neither can what they last said be relied on
		}
	}
}

// presumeDead ends the wait for a peer, until it is heard again.
func (*contacts) presumeDead(p *peer) { p.dead = true }

// update works out who is in contact, and reports if a supervisor has come into it.
func (c *contacts) update() (supervisorJoined bool) {
	for _, p := range c.peers {
		wasHeard, wasMutual := p.heard, p.mutual
		p.heard = !p.gone() && !p.dead && !c.reached(p.lastHeard+c.timeout(p))
		p.mutual = p.heard && p.echo != never
		if !wasHeard {
			p.heardSince = c.now
		}
		if !wasHeard || wasMutual {
			p.oneWaySince = c.now
		}
		switch {
		case p.mutual && !wasMutual:
			p.mutualSince, supervisorJoined = c.now, supervisorJoined || p.supervisor()
			c.note(TopicPeer, "", "%s is in contact", p.Name)
		case wasHeard && !p.heard:
			c.warn(TopicPeer, "%s", p.absence())
		case wasMutual && !p.mutual:
			c.warn(TopicPeer, "%s is heard, but does not hear %s", p.Name, c.cfg.Self)
		}
	}
	return supervisorJoined
}

// echoes tells the peers which of their heartbeats we have.
func (c *contacts) echoes() []Echo {
	echoes := make([]Echo, 0, len(c.peers))
	for _, p := range c.peers {
		if p.heard {
			echoes = append(echoes, Echo{Node: p.Name, Life: p.beat.Life, Stamp: p.beat.Stamp})
		} else if c.now < p.doubtedAt+c.cfg.Timeout {
			echoes = append(echoes, p.doubted)
		}
	}
	return echoes
}
