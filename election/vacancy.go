package election

// vacancy is what a standby knows of who had the role. When the role falls
// vacant, that says why, and whether it is this supervisor's by right.
type vacancy struct {
	*env
	seenActive  bool   // somebody has been active since this member's start
	lastActive  *peer  // who, unless it was this member
	epoch       uint64 // its epoch
	activeSince moment // when that term began; never if it did before we listened

	steppedDown string // why this member gave the role up, if it did
	returning   call   // set while a failed handover entitles it to the role
	recovery    call   // set from an operator's recover until it has the role
}

// watch notes a peer that says that it is active.
func (v *vacancy) watch(p *peer) {
	if v.lastActive != p || v.epoch != p.beat.Stance.Epoch {
		v.activeSince = never
		if v.seenActive {
			v.activeSince = v.now
		}
	}
	v.seenActive, v.lastActive, v.epoch, v.returning = true, p, p.beat.Stance.Epoch, call{}
}

// filled notes that this member is active.
func (v *vacancy) filled() {
	*v = vacancy{env: v.env, seenActive: true, activeSince: never}
}

// appointed notes that its term begins now, rather than having been parked.
func (v *vacancy) appointed() { v.activeSince = v.now }

func (v *vacancy) vacated(reason string) { v.steppedDown = reason }
func (v *vacancy) recoverFor(c call)     { v.recovery = c }
func (v *vacancy) returnAfter(why string) {
	v.returning = call{trigger: TriggerReturn, cause: "the handover failed: " + why}
}

// began returns when the last active was lost, or never if none was seen.
func (v *vacancy) began() moment {
	switch p := v.lastActive; {
	case p == nil:
		return never
	case p.gone():
		return p.left
	default:
		return p.lastHeard
	}
}
