package election

// epochReserve is how many epochs are put on disk ahead of their use, so that
// no failover waits for a write. A crash wastes that many.
const epochReserve = 8

// epochs numbers the terms. It knows the last appointment and the highest epoch
// that anyone may have used, and keeps a crash from bringing an epoch back.
type epochs struct {
	*env
	last    Appointment
	highest uint64

	reserving  uint64 // the reservation in the Memory
	reserved   uint64 // the reservation known to be on disk
	waitsSince moment // since when an epoch has waited for the disk
	diskFails  bool
}

func newEpochs(e *env, s *Start) epochs {
	highest := s.Memory.Reserved // after a crash, any reserved epoch may have been used
	if s.Parting != nil {
		highest = s.Parting.Floor
	}
	return epochs{
		env: e, last: s.Memory.Last, highest: max(highest, s.Memory.Last.Epoch),
		reserving: s.Memory.Reserved, reserved: s.Memory.Reserved, waitsSince: never,
	}
}

func (e *epochs) next() uint64 { return e.highest + 1 }

// observe notes an epoch that somebody may use.
func (e *epochs) observe(epoch uint64) { e.highest = max(e.highest, epoch) }

// appoint records the last appointment.
func (e *epochs) appoint(a Appointment) {
	assert(a.Epoch >= e.last.Epoch, "epochs never fall")
	if a != e.last {
		e.last = a
		e.observe(a.Epoch)
		e.remember()
	}
}

// learn records an appointment that was heard of, unless it is old news.
func (e *epochs) learn(a Appointment) {
	if a.Epoch > e.last.Epoch {
		e.appoint(a)
	}
}

// usable reports whether an epoch may be used. One beyond the reserve waits
// for the disk, but not for one that has failed or hangs: a failover matters
// more than the small chance that a crash then lets the epoch be used twice.
func (e *epochs) usable(epoch uint64) bool {
	if epoch <= e.reserved || e.diskFails {
		return true
	}
	e.waitsSince = e.since(e.waitsSince, true)
	return e.reached(e.waitsSince + e.cfg.diskLimit())
}

// replenish asks for a write when half of the reserve is used.
func (e *epochs) replenish() {
	if e.reserving < e.highest+epochReserve/2 {
		e.reserving = e.highest + epochReserve
		e.remember()
	}
	if e.highest < e.reserved {
		e.waitsSince = never
	}
}

func (e *epochs) saved(reserved uint64) { e.reserved, e.diskFails = reserved, false }
func (e *epochs) saveFailed()           { e.diskFails = true }
