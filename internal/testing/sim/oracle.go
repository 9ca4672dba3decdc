package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// The oracle knows what really happened, and holds the promises against it.
type oracle struct {
	violation error
	moves     int
	epoch     uint64 // the highest that was ever appointed
	epochs    [maxMembers]uint64
	retimed   bool            // some member has had a longer timeout
	vetoes    map[string]bool // true if acknowledged, without expiry, and never lifted

	// Each of these suspends the promise that the docs say it does.
	forced     bool // an operator has overridden the checks
	recovered  bool // or has declared the majority gone
	blind      bool // the address check has been cut off
	kept       bool // an address could not be removed
	wiped      bool // a disk was lost
	forgetful  bool // a disk was lost, or had no record of an epoch in use
	voteLost   bool // a voter crashed before it had written that its votes last longer
	unrecorded bool // one of a pair crashed before it had written its appointment
}

func (w *World) violate(format string, args ...any) {
	if w.oracle.violation == nil {
		w.oracle.violation = fmt.Errorf("at %.3f s: %s", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// evidence is what has reached an agent, as far as its checks are concerned.
type evidence struct {
	word                                time.Duration // from a peer, or else its own start
	probed, confirmed, fenced, released time.Duration
	claimed                             time.Duration
	activeHeard                         time.Duration    // when the last word was that a peer is active
	unanswered                          int              // pings in a row
	failedStop                          [maxMembers]bool // by each peer's last heartbeat

	beats, probes rate
}

func newEvidence(now time.Duration) evidence {
	return evidence{word: now, activeHeard: -forever, probed: -forever, confirmed: -forever, fenced: -forever, released: -forever}
}

func (s *evidence) note(w *World, event driver.Event) {
	switch e := event.(type) {
	case driver.Heartbeat:
		s.word, s.failedStop[w.box(e.Beat.From).index] = w.now, e.Beat.Stance.FailedStop != ""
		if s.activeHeard = -forever; e.Beat.Stance.Phase == election.Active {
			s.activeHeard, s.unanswered = w.now, 0
		}
	case driver.Farewell:
		s.word, s.activeHeard = w.now, -forever
	case driver.Unreachable:
		s.confirmed = w.now
	case driver.Fenced:
		if e.Err == nil {
			s.fenced = w.now
		}
	case driver.Released:
		s.released = w.now
	}
}

// checkClaim holds that in a pair no claim past a silent peer skips a configured check.
func (w *World) checkClaim(b *box) {
	w.checkPatience(b)
	s, cfg := &b.seen, w.cfg
	if w.oracle.retimed {
		cfg.Timeout *= patience
	}
	if s.claimed = w.now; cfg.Quorum || w.oracle.forced || w.now < s.word+3*cfg.Timeout {
		return
	}
	since := max(s.word, s.released)
	switch {
	case cfg.AddressCheck && s.probed < w.now-max(time.Second, cfg.Timeout):
		w.violate("%s skips the address check", b.Name)
	case cfg.ConfirmNodes && s.confirmed < since:
		w.violate("%s skips the nodes' confirmation", b.Name)
	case cfg.Fence && s.fenced < max(s.word-2*cfg.Timeout, s.released):
		w.violate("%s skips the fence", b.Name)
	}
}

func (w *World) checkTake(b *box, e election.Effect) {
	w.oracle.moves++
	if e.Action != election.Adopt {
		w.checkEpoch(b, e.Epoch)
	}
	if e.Action != election.Take {
		return
	}
	r := e.Record
	for _, other := range w.boxes {
		if other != b {
			w.checkHolders(b, other, r)
		}
	}
	takeover := slices.Contains([]election.Trigger{election.TriggerStart, election.TriggerSilence, election.TriggerStepDown}, r.Trigger)
	if takeover && r.From != b.Name && b.machine().Settings().Vetoes.BlocksTakeover() {
		w.violate("the role moved under a veto: %s", r)
	}
}

func (w *World) checkHolders(b, other *box, r election.Record) {
	o, theirs := &w.oracle, &other.role
	if theirs.releasing && theirs.offered && r.From == other.Name {
		w.violate("the handover overlaps: %s takes the role while %s still gives it up", b.Name, other.Name)
	}
	leased := w.cfg.Quorum && !o.recovered && !theirs.unguarded && !o.kept && !o.voteLost
	fenced := w.cfg.Fence && !w.cfg.Quorum && !o.forced
	checked := w.cfg.AddressCheck && !o.forced && !o.recovered && !o.blind && theirs.since < b.seen.claimed-w.cfg.Timeout && (!o.kept || !w.cfg.Quorum)
	if theirs.holds && (leased || fenced || checked) {
		w.violate("two holders: %s takes the addresses while %s has them", b.Name, other.Name)
	}
}

// checkStart holds that two boxes never run the duties where the configuration promises that.
func (w *World) checkStart(b *box, e election.Effect) {
	o, cfg := &w.oracle, &w.cfg
	if o.forced || o.recovered || o.voteLost || b.role.runs && e.Action != election.Take && e.Action != election.StartDuties {
		return
	}
	for _, other := range w.boxes {
		theirs := &other.role
		timed := cfg.Quorum && cfg.StopWithin > 0 && !theirs.unguarded && !theirs.outlived
		blocked := cfg.BlockOnFailedStop && b.seen.failedStop[other.index]
		if other != b && theirs.runs && (cfg.Fence || timed || blocked) {
			w.violate("two run the duties: %s starts them while %s has not stopped them", b.Name, other.Name)
		}
	}
}

func (w *World) checkEpoch(b *box, epoch uint64) {
	o := &w.oracle
	switch {
	case o.forgetful:
	case epoch <= o.epochs[b.index]:
		w.violate("%s uses epoch %d after %d", b.Name, epoch, o.epochs[b.index])
	case w.cfg.Quorum && !o.recovered && epoch <= o.epoch:
		w.violate("%s uses epoch %d after another used %d", b.Name, epoch, o.epoch)
	}
	o.epoch, o.epochs[b.index] = max(o.epoch, epoch), epoch
	for _, voter := range w.boxes {
		stalled := w.now <= voter.disk.stalledUntil+w.cfg.Timeout || voter.frozen
		o.forgetful = o.forgetful || stalled && voter.disk.stored.Memory.Reserved < epoch
	}
}

func (w *World) checkRelease(b *box, e election.Effect) {
	r := e.Record
	if r.To == "" || b.machine().Settings().Vetoes.Len() == 0 || r.Trigger == election.TriggerStop {
		return
	}
	ordered := r.Trigger == election.TriggerOperator && (w.oracle.forced || r.Criterion == election.Allowed)
	disallowed := slices.ContainsFunc(r.Candidates, func(c election.Candidate) bool { return c.Name == b.Name && !c.Allowed })
	if !ordered && !disallowed {
		w.violate("the role moved under a veto: %s", r)
	}
}

// A rate counts packets in a window of time.
type rate struct {
	count int
	since time.Duration
}

// exceeds counts a packet, and reports whether it is one too many.
func (r *rate) exceeds(now, window time.Duration, limit int) bool {
	if now > r.since+window {
		r.count, r.since = 0, now
	}
	r.count++
	return r.count > limit
}
