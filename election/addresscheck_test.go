package election

import (
	"testing"
	"time"
)

// runCheck runs an address check for a while, and returns its verdict and how often it probed.
func runCheck(a *addressCheck, d time.Duration, answered bool) (verdict Obstacle, probes int) {
	for end := a.now + d; a.now < end; a.now += time.Millisecond / 2 {
		verdict = a.run()
		if sent := a.effects(Probe); sent > 0 {
			if probes += sent; answered {
				a.onAnswer(Holder{}, false)
			}
		}
	}
	return verdict, probes
}

func TestAddressCheckPassesWithinHalfATimeout(t *testing.T) {
	e, _ := newEnv(false)
	a := newAddressCheck(e)
	if verdict, _ := runCheck(&a, 2*e.cfg.probeGap(), false); verdict != Checking {
		t.Errorf("after two probes: %s", verdict)
	}
	if verdict, probes := runCheck(&a, e.cfg.Timeout/2-e.now, false); verdict != NoObstacle || probes != 1 {
		t.Errorf("after %d more: %s", probes, verdict)
	}
}

func TestAnsweredCheckSlowsDownAndOutlastsABriefLoss(t *testing.T) {
	e, _ := newEnv(false)
	a := newAddressCheck(e)
	runCheck(&a, 5*time.Second, true)
	if verdict, probes := runCheck(&a, time.Minute, true); verdict != Answered || probes > 151 {
		t.Errorf("%d probes in a minute: %s", probes, verdict)
	}
	for lost := 0; lost < probesAtFirst+1; {
		verdict, probes := runCheck(&a, time.Millisecond, false)
		if lost += probes; verdict != Answered {
			t.Fatalf("after %d lost probes: %s", lost, verdict)
		}
	}
	if verdict, _ := runCheck(&a, time.Second, false); verdict != NoObstacle {
		t.Errorf("after a second of silence: %s", verdict)
	}
}

func TestOldProbesProveNothing(t *testing.T) {
	e, _ := newEnv(false)
	a := newAddressCheck(e)
	runCheck(&a, time.Second, false)
	e.now += time.Minute
	if verdict := a.run(); verdict != Checking {
		t.Errorf("a minute after the last probe: %s", verdict)
	}
}
