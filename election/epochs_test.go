package election

import "testing"

func TestEpochBeyondTheReserveWaitsForTheDiskButNotForLong(t *testing.T) {
	for name, unblock := range map[string]func(*epochs){
		"it is written":  func(s *epochs) { s.saved(s.reserving) },
		"the disk fails": (*epochs).saveFailed,
		"the disk hangs": func(s *epochs) { s.now += s.cfg.Timeout },
	} {
		e, _ := newEnv(false)
		s := newEpochs(e, &Start{Memory: Memory{Reserved: 8, Last: Appointment{"a", 2}}})
		if s.replenish(); s.next() != 9 || s.usable(9) || !e.unsaved {
			t.Fatalf("after a crash: %+v", s)
		}
		if unblock(&s); !s.usable(9) {
			t.Errorf("the epoch still waits although %s", name)
		}
	}
}
