//go:build vmguest

package guest

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
)

// The virtual addresses, on the bond and on its VLAN.
var virtualAddresses = []string{"192.0.2.100", "203.0.113.100"}

const (
	// timers are lengthened for an emulated processor, or shortened to save time.
	timers = `
heartbeat: {interval: 250ms, timeout: 5s}
damping: {up_hold: 3s}
election: {settle: 1s, immunity: 2s}
`
	// duties are a's alone, since b shares its systemd and its files.
	duties = `
units: [routing.service]
http: {listen: "127.0.0.1:9577"}
hooks:
  on_active: [/opt/vmtest/hook.sh, on_active]
  on_standby: [/opt/vmtest/hook.sh, on_standby]
`
	// quiet is how long a test watches for something not to happen: twice the
	// heartbeat timeout.
	quiet = 10 * time.Second
)

var sockets = map[string]string{"a": "/run/regent/regent.sock", "b": "/run/regent-b/regent.sock"}

func askStatus(box string) (client.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return client.New(sockets[box]).Status(ctx)
}

func status(t *testing.T, box string) client.Status {
	t.Helper()
	s, err := askStatus(box)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// awaitStatus waits until a box's agent answers with a status that is wanted.
func awaitStatus(t *testing.T, box, what string, wanted func(client.Status) bool) client.Status {
	t.Helper()
	var s client.Status
	eventually(t, func() (err error) {
		if s, err = askStatus(box); err == nil && !wanted(s) {
			err = fmt.Errorf("%s does not report %s: %+v", box, what, s)
		}
		return err
	})
	return s
}

// awaitHolder waits until a box is active and alone has the virtual addresses,
// and the client gets answers from them.
func awaitHolder(t *testing.T, box string) {
	t.Helper()
	awaitStatus(t, box, "being active", func(s client.Status) bool { return s.Role == client.RoleActive })
	eventually(t, func() error {
		for each := range sockets {
			has := sh(t, "ip -n "+each+" -brief address")
			for _, address := range virtualAddresses {
				if strings.Contains(has, address+"/") != (each == box) {
					return fmt.Errorf("%s is active, and %s has:\n%s", box, each, has)
				}
			}
		}
		return nil
	})
	for _, address := range virtualAddresses {
		until(t, "ip netns exec client ping -c 1 -W 1 "+address)
	}
}

// awaitReady waits until both agents find both supervisors fit for the role.
func awaitReady(t *testing.T) {
	t.Helper()
	for box := range sockets {
		awaitStatus(t, box, "an active and a ready standby", func(s client.Status) bool {
			return s.Active != "" && s.Supervisors[0].Ready && s.Supervisors[1].Ready
		})
	}
}

// A term is what must stay the same while the role does not move.
type term struct {
	active string
	epoch  uint64
	hooks  string // all that a's hooks have logged
	unit   string // which run of the managed unit this is
}

func currentTerm(t *testing.T) term {
	t.Helper()
	s := status(t, "a")
	return term{s.Active, s.Epoch, sh(t, "cat /var/lib/regent/hooks.log"), property(t, "routing", "InvocationID")}
}

// promoteA gives the role to a, and waits for its unit and its hook.
func promoteA(t *testing.T) term {
	t.Helper()
	awaitReady(t)
	if status(t, "a").Active != "a" {
		sh(t, "regent switchover a")
	}
	awaitHolder(t, "a")
	until(t, "systemctl is-active routing")
	until(t, fmt.Sprintf("tail -n 1 /var/lib/regent/hooks.log | grep -x 'on_active %d regent'", status(t, "a").Epoch))
	awaitReady(t)
	return currentTerm(t)
}

// stays fails unless the term outlasts the quiet time.
func stays(t *testing.T, before term) {
	t.Helper()
	time.Sleep(quiet)
	equal(t, "the term", currentTerm(t), before)
	equal(t, "the epoch on b", status(t, "b").Epoch, before.epoch)
	awaitHolder(t, before.active)
}

// demotedOnce fails unless on_standby ran to its end exactly once since before,
// and the managed unit is down.
func demotedOnce(t *testing.T, before term) {
	t.Helper()
	until(t, "tail -n 1 /var/lib/regent/hooks.log | grep on_standby")
	until(t, "test $(systemctl is-active routing) = inactive")
	since := strings.TrimPrefix(sh(t, "cat /var/lib/regent/hooks.log"), before.hooks)
	equal(t, "runs of on_standby", strings.Count(since, "on_standby"), 1)
	equal(t, "the hook's route", sh(t, "ip route show 198.18.0.0/15"), "")
}

func property(t *testing.T, unit, name string) string {
	t.Helper()
	return sh(t, "systemctl show --value -p "+name+" "+unit)
}

// A record is a journal entry, by the fields that the tests look at.
type record struct {
	Message    string `json:"MESSAGE"`
	Priority   string `json:"PRIORITY"`
	Identifier string `json:"SYSLOG_IDENTIFIER"`
	Epoch      string `json:"REGENT_EPOCH"`
	Criterion  string `json:"REGENT_CRITERION"`
	By         string `json:"REGENT_BY"`
}

// lastRecord waits for the newest of a's records that match, such as
// REGENT_EVENT=veto, to have part in its message.
func lastRecord(t *testing.T, matches, part string) (r record) {
	t.Helper()
	eventually(t, func() error {
		line := sh(t, "journalctl -u regent -o json --all -n 1 "+matches)
		r = record{}
		if err := json.Unmarshal([]byte(line), &r); err != nil || !strings.Contains(r.Message, part) {
			return fmt.Errorf("the last record with %s does not say %q: %s", matches, part, line)
		}
		return nil
	})
	return r
}

// withoutLoss fails if the client loses a packet to the virtual address during do.
func withoutLoss(t *testing.T, do func()) {
	t.Helper()
	sh(t, "ip netns exec client ping -i 0.05 "+virtualAddresses[0]+" >/tmp/ping 2>&1 & echo $! >/tmp/ping.pid")
	defer sh(t, "kill $(cat /tmp/ping.pid)")
	until(t, "grep -q 'bytes from' /tmp/ping")
	do()
	until(t, "test $(wc -l </tmp/ping) -gt $(("+sh(t, "wc -l </tmp/ping")+" + 2))")
	lines := strings.Split(sh(t, "cat /tmp/ping"), "\n")
	for i, line := range lines[1 : len(lines)-1] {
		if !strings.Contains(line, "bytes from") || !strings.Contains(line, fmt.Sprintf("icmp_seq=%d ", i+1)) {
			t.Fatalf("packet %d was lost: %s", i+1, line)
		}
	}
}
