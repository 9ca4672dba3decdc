package election

// A recheck keeps a fault that all supervisors share from moving the role. The
// active may notice a dead probe target or service first, so before it hands
// over it asks the standbys to measure afresh.
type recheck struct {
	*env
	asked    Ticket // by this active
	running  Ticket // on this standby
	answered Ticket // by this standby
}

// doneBy asks the standbys, unless that is under way, and reports if p has answered.
func (r *recheck) doneBy(p *peer) bool {
	if r.asked == (Ticket{}) {
		r.asked = r.ticket()
	}
	return p.beat.Stance.Verified == r.asked
}

func (r *recheck) withdraw() { r.asked = Ticket{} }

// answer measures afresh if the active, which may be nil, has asked for it.
func (r *recheck) answer(active *peer) {
	if active == nil || !active.mutual {
		return
	}
	if ask := active.beat.Stance.Asks; ask != (Ticket{}) && ask != r.running {
		r.running = ask
		r.do(Effect{Action: Verify, Peer: active.Name, Ticket: ask})
	}
}

func (r *recheck) onVerified(t Ticket) {
	if t == r.running {
		r.answered = t
	}
}
