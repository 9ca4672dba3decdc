//go:build vmguest

package guest

import (
	"strings"
	"testing"

	"github.com/regent/regent/client"
)

// processCheck has the sandboxed agent follow a process of root's, with a name that the kernel cuts.
func processCheck(t *testing.T) {
	const name, dropIn = "roots-daemon-with-a-long-name", "/etc/systemd/system/regent.service.d/proc.conf"
	awaitCheck := func(detail string) {
		t.Helper()
		awaitStatus(t, "a", "the check's detail "+detail, func(s client.Status) bool {
			a, _ := s.Supervisor("a")
			return len(a.Checks) == 1 && a.Checks[0].Passing == (detail == "") && strings.Contains(a.Checks[0].Detail, detail)
		})
	}
	sh(t, "cp /bin/sleep /usr/local/bin/"+name+"; systemd-run --unit=watched "+name+" infinity")
	until(t, "pgrep -x "+name[:15])
	reconfigured(t, "units:", "checks: [{name: daemon, process: "+name+", interval: 1h}]\nunits:")
	awaitCheck("")

	sh(t, "mkdir -p $(dirname "+dropIn+")")
	write(t, dropIn, "[Service]\nProtectProc=invisible\n")
	sh(t, "systemctl daemon-reload; systemctl restart regent")
	awaitCheck("hidepid")

	// The unit has a /proc of its own, so the box's hidepid does not reach it.
	sh(t, "rm "+dropIn+"; systemctl daemon-reload; mount -o remount,hidepid=2 /proc; systemctl restart regent")
	defer sh(t, "mount -o remount,hidepid=0 /proc")
	awaitReady(t)
	awaitCheck("")

	// The next run is an hour away, so only the pidfd can tell.
	sh(t, "systemctl stop watched")
	awaitCheck("no process of that name runs")
}
