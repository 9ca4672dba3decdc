package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// busiestSecond returns the most frames that fall within one second.
func busiestSecond(frames []frame) (most int) {
	first := 0
	for i, f := range frames {
		for f.at.Sub(frames[first].at) >= time.Second {
			first++
		}
		most = max(most, i-first+1)
	}
	return most
}

func TestAddressCheckStaysUnderASwitchsARPLimit(t *testing.T) {
	var entries []string
	for i := range 50 {
		entries = append(entries, fmt.Sprintf("{address: 192.0.2.%d/24, interface: %s}", 100+i, lab.Service))
	}
	s := play(t, lab.Options{}, "virtual_addresses: ["+strings.Join(entries, ", ")+"]")
	sent := s.tap(s.A)
	isQuestion := func(f frame) bool { return f.isARP() && f.arpSender() == "0.0.0.0" }

	s.must(s.Partition(s.A, s.B))
	s.complains(s.A, "still answered")
	s.still(3*time.Second, s.B)
	blocked := sent(isQuestion)
	if most := busiestSecond(blocked); len(blocked) < 5 || most > 9 {
		t.Errorf("a blocked standby asked %d questions, up to %d in a second", len(blocked), most)
	}

	s.must(s.B.Die())
	s.must(s.WaitActive(s.A))
	if most := busiestSecond(sent(isQuestion)); most > 13 {
		t.Errorf("the standby asked %d questions in a second", most)
	}
}
