package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/testing/lab"
)

// Two roles have an address in each of these subnets, on one interface. In the
// last two the boxes have none of their own, so one role's is the primary, and
// the route to the subnet is there for the roles alone.
var sharedSubnets = []string{"192.0.2.%d/24", "2001:db8::%d/64", "203.0.113.%d/24", "2001:db8:9::%d/64"}

func addressesEndingIn(host int) (setting string, addresses []string) {
	var entries []string
	for _, subnet := range sharedSubnets {
		prefix := fmt.Sprintf(subnet, host)
		entries = append(entries, fmt.Sprintf("{address: %q, interface: eth0}", prefix))
		addresses = append(addresses, netip.MustParsePrefix(prefix).Addr().String())
	}
	return "virtual_addresses: [" + strings.Join(entries, ", ") + "]\n", addresses
}

// secondRole is the cluster "second", beside the lab's own on the same boxes.
type secondRole struct {
	*scene
	addresses []string
	agents    map[*lab.Box]*lab.Cmd
}

// playTwoRoles returns with b active for both. The lab's own role took its addresses first.
func playTwoRoles(t *testing.T) *secondRole {
	t.Helper()
	first, _ := addressesEndingIn(100)
	second, addresses := addressesEndingIn(101)
	r := &secondRole{stage(t, lab.Options{Family: lab.DualStack}, first), addresses, map[*lab.Box]*lab.Cmd{}}
	for _, box := range r.Supervisors {
		box.Env = append(box.Env, config.DirVariable+"="+box.Dir)
		r.write(box, "second.yaml", fmt.Sprintf(`cluster: second
node: %s
port: 7580
key_file: %s
state_dir: second
socket: second.sock
supervisors: [{name: a, id: 1, addresses: [%q]}, {name: b, id: 2, addresses: [%q]}]
required: [eth0]
routes: [{to: 198.18.0.0/15, via: 203.0.113.1, interface: eth0}]
`, box.Name, box.KeyFile, r.A.Address(lab.Heartbeat), r.B.Address(lab.Heartbeat))+second+lab.TestTimers)
	}
	r.begin()
	r.launch(r.A)
	r.launch(r.B)
	r.servedBy(r.B)
	return r
}

func (r *secondRole) launch(box *lab.Box) {
	r.t.Helper()
	program, err := lab.Binary()
	r.must(err)
	log, err := os.OpenFile(filepath.Join(box.Dir, "log"), os.O_WRONLY|os.O_APPEND, 0)
	r.must(err)
	agent := box.Command(program, "run", "--cluster", "second")
	agent.Dir, agent.Env, agent.Stderr = box.Dir, box.Env, log
	r.must(agent.Start())
	r.must(log.Close())
	r.agents[box] = agent
	go func() { _ = agent.Wait() }() // The test kills it, or the lab does.
}

func (r *secondRole) status(box *lab.Box) (client.Status, error) {
	return client.New(filepath.Join(box.Dir, "second.sock")).Status(r.t.Context())
}

// servedBy waits until the box alone has the second role, and its standby is ready.
func (r *secondRole) servedBy(box *lab.Box) {
	r.t.Helper()
	r.heldBy(box)
	r.must(lab.Wait("the second role's standby", func() error {
		status, err := r.status(box)
		if standby, _ := status.Supervisor(r.Other(box).Name); err == nil && (!standby.Ready || len(status.Problems) > 0) {
			return fmt.Errorf("it is not ready for %q, with the problems %q", standby.NotReady, status.Problems)
		}
		return err
	}))
}

func (r *secondRole) heldBy(box *lab.Box) {
	r.t.Helper()
	lab.Eventually(r.t, "the second role on "+box.Name, func() bool {
		return !slices.ContainsFunc(r.addresses, func(address string) bool {
			here, _ := box.HasAddress(address)
			there, _ := r.Other(box).HasAddress(address)
			return !here || there
		})
	})
}

// routesOn lists the box's routes that only the roles' addresses bring or allow.
func (r *secondRole) routesOn(box *lab.Box) (found []string) {
	routes, err := box.Netlink().RouteList(nil, netlink.FAMILY_ALL)
	r.must(err)
	for _, route := range routes {
		if to := route.Dst.String(); slices.Contains([]string{"198.18.0.0/15", "203.0.113.0/24", "2001:db8:9::/64"}, to) {
			found = append(found, to)
		}
	}
	return found
}

// untouched returns a check that, since the call, the second role has kept its
// epoch and not lost an address or a route on the box even for a moment.
func (r *secondRole) untouched(box *lab.Box) (check func()) {
	r.t.Helper()
	before, err := r.status(box)
	r.must(err)
	const routesOfTheRole = 3
	lab.Eventually(r.t, "the second role's routes", func() bool { return len(r.routesOn(box)) >= routesOfTheRole })
	routesBefore := r.routesOn(box)
	addresses, routes := make(chan netlink.AddrUpdate), make(chan netlink.RouteUpdate)
	done := r.t.Context().Done()
	r.must(box.Do(func() error { return netlink.AddrSubscribe(addresses, done) }))
	r.must(box.Do(func() error { return netlink.RouteSubscribe(routes, done) }))
	var lost atomic.Pointer[string]
	go func() {
		for update := range addresses {
			if address := update.LinkAddress.IP.String(); !update.NewAddr && slices.Contains(r.addresses, address) {
				lost.Store(&address)
			}
		}
	}()
	go func() {
		for update := range routes {
			// The kernel itself replaces an IPv4 subnet's route when it promotes a secondary.
			if to := update.Dst.String(); update.Type == unix.RTM_DELROUTE && (to == "2001:db8:9::/64" || to == "198.18.0.0/15") {
				lost.Store(&to)
			}
		}
	}()
	return func() {
		r.t.Helper()
		after, err := r.status(box)
		r.must(err)
		if what := lost.Load(); what != nil {
			r.t.Fatalf("the second role lost %s", *what)
		}
		if routes := r.routesOn(box); after.Epoch != before.Epoch || after.Role != client.RoleActive || len(routes) != len(routesBefore) {
			r.t.Fatalf("the second role went from epoch %d and the routes %q to %s in epoch %d and %q", before.Epoch, routesBefore, after.Role, after.Epoch, routes)
		}
	}
}

func TestTwoRolesInOneSubnetLeaveEachOtherAlone(t *testing.T) {
	r := playTwoRoles(t)
	check := r.untouched(r.B)

	// The first role takes the primary address away from under the second's.
	r.run(r.B, "switchover", "a")
	r.settles(r.A)
	check()
	r.run(r.A, "switchover", "b")
	r.settles(r.B)

	// Its guard cleans up, and so does its next agent.
	r.must(r.B.Kill())
	r.must(r.WaitActive(r.A))
	r.must(r.B.Start())
	r.settles(r.A)
	check()

	// The subnets' routes go with the last role that needs them.
	r.run(r.B, "switchover", "a", "--cluster", "second")
	r.servedBy(r.A)
	lab.Eventually(t, "b's routes to go", func() bool { return r.routesOn(r.B) == nil })
}

func TestTheAddressCheckOfOneRoleIgnoresTheOther(t *testing.T) {
	r := playTwoRoles(t)
	check := r.untouched(r.B)

	// With agent and guard gone, the addresses expire while b answers for the second role's.
	processes, err := r.B.Processes()
	r.must(err)
	first := slices.DeleteFunc(processes, func(pid int) bool { return pid != r.B.PID() && parentOf(pid) != r.B.PID() })
	for _, signal := range []unix.Signal{unix.SIGSTOP, unix.SIGKILL} {
		for _, pid := range first {
			r.must(unix.Kill(pid, signal))
		}
	}
	r.must(r.WaitActive(r.A))
	check()

	// The other way round, the first role's new active is not disturbed.
	undisturbed := r.record()
	r.must(r.agents[r.B].Process.Kill())
	r.heldBy(r.A)
	if moves := r.record().Since(undisturbed.Taken); len(moves) > 0 {
		t.Errorf("the first role's addresses moved: %v", moves)
	}
}

func TestCommandsForAllRoles(t *testing.T) {
	r := playTwoRoles(t)
	r.mentions(r.run(r.A, "maintenance", "on", "--all"), `lab: veto "maintenance" is set`, `second: veto "maintenance" is set`)
	r.fails(r.B, 1, "switchover --cluster second", "maintenance")
	r.mentions(r.run(r.B, "restart", "--all"), "lab: b restarted as active", "second: b restarted as active")
	r.run(r.B, "maintenance", "off", "--all")
	for _, status := range printed[[]client.Status](r.scene, r.B, "status", "--all") {
		if status.Active != "b" || len(status.Vetoes) > 0 {
			t.Errorf("got %+v", status)
		}
	}

	// A reload does not take the address of a role that runs.
	taken, _ := addressesEndingIn(100)
	own, _ := addressesEndingIn(101)
	r.write(r.B, "second.yaml", strings.Replace(r.read(r.B, "second.yaml"), own, taken, 1))
	r.fails(r.B, 2, "reload --cluster second", "192.0.2.100 is also claimed by another role")
}
