package election

import "slices"

// standbys is the active's record of each standby as a successor.
type standbys struct {
	*env
	list []successor // by peer
}

type successor struct {
	betterSince moment // since when it has outranked this active
	higherSince moment // since when it would have, but for incumbency and freshness

	passedOverUntil moment    // after a handover to it failed
	owes            Freshness // what it then failed to catch up with
}

func newStandbys(e *env, peers int) standbys {
	return standbys{e, slices.Repeat([]successor{{betterSince: never, higherSince: never}}, peers)}
}

func (s *standbys) of(p *peer) successor { return s.list[p.index] }

// reset is for a new term, in which each challenge begins afresh.
func (s *standbys) reset() {
	for i := range s.list {
		s.list[i].betterSince, s.list[i].higherSince = never, never
	}
}

// compare notes which standbys outrank this active in the table. It changes the
// table, which the caller must not use again.
func (s *standbys) compare(table []Candidate, peers []*peer) {
	for i, p := range peers {
		s.list[i].betterSince = s.since(s.list[i].betterSince, outranksIn(table, p.Name, s.cfg.Self))
	}
	preempting(table)
	for i, p := range peers {
		s.list[i].higherSince = s.since(s.list[i].higherSince, outranksIn(table, p.Name, s.cfg.Self))
	}
}

func (s *standbys) passOver(p *peer) { s.list[p.index].passedOverUntil = s.now + s.cfg.Immunity }

func (s *standbys) fellShort(p *peer, of Freshness) { s.list[p.index].owes = of }
