package agent

import "testing"

func TestTheRehearsalReachesAHandover(t *testing.T) {
	if !rehearse() {
		t.Error("it ended early, so part of a failover stays cold")
	}
}
