package drops

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestEveryDropCountsAndEachReasonIsLoggedOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c Counter[string]
		from := netip.IPv6Loopback()
		c.Add("forged")
		if !c.Report("forged", from) || c.Report("forged", from) || !c.Report("stale", from) {
			t.Error("the first report for each reason must be logged, and no other")
		}
		time.Sleep(logEvery)
		if !c.Report("forged", from) {
			t.Error("nothing is logged after a minute")
		}
		if got := c.Of("forged"); got.Count != 4 || got.From != from {
			t.Errorf("got %+v", got)
		}
	})
}
