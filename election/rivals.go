package election

import "slices"

// rivals is what an active knows of other actives, as after a pair was split.
type rivals struct {
	*env
	activeSince []moment // by peer: since when it has been active beside us

	unheard   bool        // we took the role without having heard any peer, so are no incumbent
	overrules Appointment // a rival's term that we have judged, and found the loser
	yielded   Appointment // the rival's term to which we gave way
	win       Record      // the election that we won, until we have taken a new epoch

	announcedAt moment
	outbidAt    moment // when we last took a higher epoch
}

func newRivals(e *env, peers int) rivals {
	return rivals{env: e, activeSince: slices.Repeat([]moment{never}, peers), outbidAt: never}
}

// reset is for a new term.
func (r *rivals) reset(unheard bool) {
	*r = newRivals(r.env, len(r.activeSince))
	r.unheard, r.announcedAt = unheard, r.now
}

// watch follows a peer, and reports whether it has been active beside us for
// longer than a heartbeat can be delayed.
func (r *rivals) watch(p *peer) (persists bool) {
	r.activeSince[p.index] = r.since(r.activeSince[p.index], p.in(Active))
	if p.mutual && !p.in(Active) {
		r.unheard = false
	}
	return p.lastHeard >= r.activeSince[p.index]+r.timeout(p)
}

func (r *rivals) overrule(rival Appointment) { r.overrules = rival }
func (r *rivals) yieldTo(rival Appointment)  { r.yielded = rival }
func (r *rivals) won(record Record)          { r.win = record }

// withdraw takes our verdict back, when the contest or our term is over.
func (r *rivals) withdraw() { r.overrules, r.win = Appointment{}, Record{} }

// mayOutbid paces the answers to a higher epoch that we know of only by hearsay.
// Two actives that hear just a third member would otherwise outbid each other
// as fast as the network allows.
func (r *rivals) mayOutbid() bool { return r.reached(r.outbidAt + outbidPause) }

// outbid notes that we have taken a higher epoch, which ends the contest.
func (r *rivals) outbid() {
	r.withdraw()
	r.outbidAt = r.now
}

// reannounce repeats the announcement now and then, for a rival that we cannot hear.
func (r *rivals) reannounce() {
	if r.reached(r.announcedAt + reannounce) {
		r.announcedAt = r.now
		r.do(Effect{Action: Announce})
	}
}
