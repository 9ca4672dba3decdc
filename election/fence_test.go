package election

import (
	"testing"
	"time"
)

func TestFenceIsRetriedAfterAPauseUntilItWorks(t *testing.T) {
	e, c := newEnv(false)
	f, b := newFence(e, 1), c.named("b")
	expect := func(when string, want Obstacle, runs int) {
		t.Helper()
		if got, ran := f.require(b, time.Second, 1, ""), e.effects(Fence); got != want || ran != runs {
			t.Fatalf("%s: %q with %d runs, want %q with %d", when, got, ran, want, runs)
		}
	}
	expect("before its turn", Fencing, 0)
	e.now = time.Second
	expect("at its turn", Fencing, 1)
	expect("while it runs", Fencing, 0)
	f.onResult(false)
	expect("after a failure", FenceFailed, 0)
	e.now += retryPause
	expect("after the pause", FenceFailed, 1)
	f.onResult(true)
	expect("after a success", NoObstacle, 0)
}

func TestFenceHoldsOnlyWhileThePeerCannotBeBack(t *testing.T) {
	for name, between := range map[string]func(*fence, *peer){
		"it is heard again":    func(f *fence, b *peer) { b.lastHeard = f.now + f.cfg.Timeout },
		"it has restarted":     func(_ *fence, b *peer) { b.beat = &Beat{Life: 2} },
		"we let the role go":   func(f *fence, _ *peer) { f.reset() },
		"the success was late": func(f *fence, b *peer) { f.reset(); f.require(b, 0, 1, ""); f.reset(); f.onResult(true) },
	} {
		e, c := newEnv(false)
		f, b := newFence(e, 1), c.named("b")
		f.require(b, 0, 1, "")
		if f.onResult(true); !f.holds(b) {
			t.Fatal("a fence that worked does not hold")
		}
		if between(&f, b); f.holds(b) {
			t.Errorf("the fence holds although %s", name)
		}
	}
}
