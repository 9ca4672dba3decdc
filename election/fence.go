package election

import "slices"

// The fence runs the command that switches a peer off, against one peer at a
// time, and knows for how long a success can be relied on.
type fence struct {
	*env
	target   *peer  // while the command runs
	attempt  fenced // what its success will prove
	outdated bool   // it began before the last reset
	wanted   bool   // it has been required in this step
	halted   bool   // it has been called off

	done     []fenced // by peer
	failedAt []moment // by peer
}

// fenced says that an incarnation of a peer was off by some moment.
type fenced struct {
	incarnation uint64
	at          moment
}

func newFence(e *env, peers int) fence {
	f := fence{env: e, done: make([]fenced, peers), failedAt: slices.Repeat([]moment{never}, peers)}
	f.reset()
	return f
}

// reaches reports whether a peer can be fenced. One that cannot is treated as in
// a cluster without a fence.
func (f *fence) reaches(p *peer) bool {
	return f.cfg.Fence || slices.Contains(f.cfg.Fenceable, p.Name)
}

// reset forgets each success. A fenced box may have been switched on again, and
// it takes the role without fencing us once we have told it that we do not want it.
func (f *fence) reset() {
	for i := range f.done {
		f.done[i].at = never
	}
	f.outdated = true
}

// holds reports whether a peer was fenced and has not been heard since, but for
// heartbeats that were on their way.
func (f *fence) holds(p *peer) bool {
	done := f.done[p.index]
	return done.at != never && done.incarnation == p.beat.Life && p.lastHeard < done.at+f.timeout(p)
}

// require fences a peer, not before the given moment, and again until that works.
func (f *fence) require(p *peer, notBefore moment, epoch uint64, reason string) Obstacle {
	if f.holds(p) {
		return NoObstacle
	}
	failedAt := f.failedAt[p.index]
	if f.target == nil && f.reached(max(failedAt+retryPause, notBefore)) {
		f.target, f.attempt, f.outdated, f.halted = p, fenced{incarnation: p.beat.Life}, false, false
		f.do(Effect{Action: Fence, Peer: p.Name, Epoch: epoch, Reason: reason})
	}
	f.wanted = f.wanted || f.target == p
	if failedAt > p.mutualSince {
		return FenceFailed
	}
	return Fencing
}

// callOffIfNeedless ends each step. A slow fence must not switch off a peer that is
// back in contact, nor one whose role this supervisor no longer wants, as under a veto.
func (f *fence) callOffIfNeedless(abstains bool) {
	if p := f.target; p != nil && !f.wanted && !f.halted && (p.mutual || abstains) {
		f.halted = true
		f.do(Effect{Action: CancelFence, Peer: p.Name})
		f.warn(TopicElection, "the fence against %s is called off, and may have taken effect already", p.Name)
	}
	f.wanted = false
}

// onResult returns the peer that the command ran against.
func (f *fence) onResult(succeeded bool) *peer {
	p := f.target
	switch {
	case p == nil, !succeeded && f.halted:
	case !succeeded:
		f.failedAt[p.index] = f.now
	case !f.outdated:
		f.attempt.at = f.now
		f.done[p.index], f.failedAt[p.index] = f.attempt, never
	}
	f.target = nil
	return p
}
