package election

// Some faults only an active can find: an active-only check that fails, a unit
// that does not start. A supervisor that lost the role to one cannot look again,
// so a penalty stands in for the fault. The first lasts up_hold. A second lasts
// until some active keeps well, so that a fault which all supervisors share
// stops moving the role.
type penalty struct {
	*env
	losses    int
	unable    bool // it was a start that failed, and not a check
	until     moment
	wellSince moment // since when whoever is active has had no such fault
}

func (p *penalty) impose(unable bool) {
	p.losses, p.unable, p.until, p.wellSince = p.losses+1, unable, p.now+p.cfg.Damping.UpHold, p.now
}

// stands reports whether the penalty counts now, given whether the active is well.
func (p *penalty) stands(activeIsWell bool) bool {
	switch {
	case p.losses == 0:
		return false
	case !activeIsWell:
		p.wellSince = p.now
	case p.reached(p.wellSince + p.cfg.forgiveness()):
		p.losses = 0
		return false
	}
	return p.losses > 1 || !p.reached(p.until)
}
