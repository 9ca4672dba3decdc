package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// serviceFlag is a sysctl that does nothing, and that each box has for itself. The tracked script fails while it is set.
const serviceFlag = "net/ipv4/conf/lo/tag"

// keepalivedConf takes the priority, the notify script, and further settings.
const keepalivedConf = `
vrrp_script service {
    script "/bin/grep -qx 0 /proc/sys/` + serviceFlag + `"
}
vrrp_instance web {
    interface eth0
    virtual_router_id 51
    priority %d
    version 3
    advert_int 0.5
    virtual_ipaddress {
        192.0.2.100/24 label eth0:web
    }
    virtual_routes { 203.0.113.128/25 via 192.0.2.254 dev eth0 }
    track_interface { eth1 }
    track_script { service }
    notify "%[2]s"
    notify_stop "%[2]s bye"
    %[3]s
}
`

// A move is a pair that runs keepalived, with a as the master, and has imported its files.
type move struct {
	*scene
	daemons map[*lab.Box]*lab.Cmd
}

func beginMove(t *testing.T, settings string) *move {
	m := &move{scene: stage(t, lab.Options{ExtraLinks: 1}), daemons: map[*lab.Box]*lab.Cmd{}}
	m.split = true // keepalived lets two hold the address when it preempts.
	notify := filepath.Join(m.Dir, "notify")
	m.must(os.WriteFile(notify, []byte("#!/bin/sh\necho \"$*\" >>"+filepath.Join(m.Dir, "notified")+"\n"), 0o755))
	args := []string{"import", "keepalived", "--output", filepath.Join(m.Dir, "imported")}
	for i, box := range m.Supervisors {
		m.write(box, "keepalived.conf", fmt.Sprintf(keepalivedConf, 150-50*i, notify, settings))
		m.must(os.Chmod(filepath.Join(box.Dir, "keepalived.conf"), 0o600))
		args = append(args, filepath.Join(box.Dir, "keepalived.conf"), "--supervisor", box.Name+"="+box.Address(lab.Heartbeat)+","+box.Address(lab.Service))
	}
	m.startKeepalived(m.A)
	m.must(m.WaitHolder(m.A))
	m.startKeepalived(m.B)
	m.notified("INSTANCE web BACKUP 100")

	m.run(m.A, args...)
	file := filepath.Join(m.Dir, "imported", "web.yaml")
	m.mentions(m.run(m.A, "check", file), "another program that speaks VRRP holds it", "a is a supervisor of web")
	content, err := os.ReadFile(file)
	m.must(err)
	for _, box := range m.Supervisors {
		m.must(os.WriteFile(box.ConfigPath, content, 0o600))
		m.must(box.Configure(lab.TestTimers, "election: {boot_wait: 500ms}",
			fmt.Sprintf("{node: %s, state_dir: %q, socket: %q, key_file: %q}", box.Name, box.StateDir, box.Socket, filepath.Join(m.Dir, "imported", "cluster.key"))))
	}
	return m
}

func (m *move) startKeepalived(box *lab.Box) {
	m.t.Helper()
	program, err := exec.LookPath("keepalived")
	if err != nil {
		program = "/usr/sbin/keepalived"
	}
	in := func(name string) string { return filepath.Join(box.Dir, name) }
	log, err := os.OpenFile(in("log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	m.must(err)
	cmd := box.Command(program, "--dont-fork", "--vrrp", "--log-console", "--no-syslog",
		"--use-file", in("keepalived.conf"), "--pid", in("parent.pid"), "--vrrp_pid", in("vrrp.pid"))
	cmd.Stdout, cmd.Stderr = log, log
	m.must(errors.Join(cmd.Start(), log.Close()))
	m.daemons[box] = cmd
}

func (m *move) stopKeepalived(box *lab.Box) {
	m.t.Helper()
	m.must(m.daemons[box].Process.Signal(syscall.SIGTERM))
	m.must(m.daemons[box].Wait())
}

func (m *move) notifications() string {
	content, _ := os.ReadFile(filepath.Join(m.Dir, "notified")) // There is none before the first.
	return string(content)
}

// notified waits until the notify script has got these arguments.
func (m *move) notified(arguments string) {
	m.t.Helper()
	m.must(lab.Wait("the notify script to be told "+arguments, func() error {
		if all := m.notifications(); !slices.Contains(strings.Split(all, "\n"), arguments) {
			return errors.New("it was told:\n" + all)
		}
		return nil
	}))
}

func (m *move) forgetNotifications() { m.must(os.Truncate(filepath.Join(m.Dir, "notified"), 0)) }

// blamesKeepalived waits until status names the true cause, and no other.
func (m *move) blamesKeepalived(box *lab.Box) {
	m.t.Helper()
	m.complains(box, "such as keepalived")
	if status := box.CLI("status").Stdout; !strings.Contains(status, "another program") || strings.Contains(status, "firewall") {
		m.t.Fatal(status)
	}
}

// neverTwoSince returns a check that no two boxes have held the address at once since the call.
func (m *move) neverTwoSince() (check func()) {
	since := m.record().Taken
	return func() {
		m.t.Helper()
		if overlaps := m.record().Overlaps(since); len(overlaps) > 0 {
			m.t.Fatalf("two boxes held the address: %+v", overlaps)
		}
	}
}

// toRegent is the procedure of docs/keepalived.md.
func (m *move) toRegent() {
	m.t.Helper()
	alone, c := m.neverTwoSince(), m.ask("")
	m.stopKeepalived(m.B)
	m.must(m.B.Start())
	m.blamesKeepalived(m.B)
	m.still(aMoment, m.A)
	m.stopKeepalived(m.A)
	m.must(c.WaitAnswer(m.B))
	m.must(m.A.Start())
	m.settles(m.A)
	m.t.Logf("the move's longest gap was %s", m.answered(c, m.A, m.B, m.A).LongestGap)
	alone()
}

// faults has a lose the address to each fault, and get it back afterwards.
func (m *move) faults(ready func()) {
	m.t.Helper()
	c := m.ask("")
	for _, fault := range []struct {
		name        string
		cause, mend func() error
	}{
		{"the cable", func() error { return m.A.Pull(lab.Service) }, func() error { return m.A.Plug(lab.Service) }},
		{"a tracked link", func() error { return m.A.Pull(spare) }, func() error { return m.A.Plug(spare) }},
		{"the script", func() error { return m.A.Sysctl(serviceFlag, "1") }, func() error { return m.A.Sysctl(serviceFlag, "0") }},
	} {
		m.t.Log("the fault is in", fault.name)
		m.forgetNotifications()
		m.must(fault.cause())
		m.must(m.WaitHolder(m.B))
		m.must(c.WaitAnswer(m.B))
		m.notified("INSTANCE web FAULT 150")
		m.notified("INSTANCE web MASTER 100")
		m.must(fault.mend())
		m.must(m.WaitHolder(m.A))
		m.must(c.WaitAnswer(m.A))
		m.notified("INSTANCE web MASTER 150")
		m.notified("INSTANCE web BACKUP 100")
		ready()
	}
	m.answered(c, m.A, m.B, m.A, m.B, m.A, m.B, m.A)
}

func TestTheSameBoxServesAfterAMoveFromKeepalived(t *testing.T) {
	m := beginMove(t, "")
	m.faults(func() {})
	m.toRegent()
	alone := m.neverTwoSince()
	m.faults(func() { m.settles(m.A) })

	// The way back.
	c := m.ask("")
	m.forgetNotifications()
	m.must(m.B.Stop())
	m.must(m.A.Stop())
	m.notified("bye")
	m.startKeepalived(m.A)
	m.must(m.WaitHolder(m.A))
	m.startKeepalived(m.B)
	m.notified("INSTANCE web BACKUP 100")
	m.answered(c, m.A)
	alone()
}

func TestAMoveKeepsTheVirtualMAC(t *testing.T) {
	m := beginMove(t, "use_vmac")
	alone := m.neverTwoSince()
	m.stopKeepalived(m.B)
	m.must(m.B.Start())
	m.blamesKeepalived(m.B)
	m.stopKeepalived(m.A)
	m.must(m.WaitActive(m.B))
	m.must(m.ask("").WaitAnswer(m.B))
	neighbours, err := m.Client.Netlink().NeighList(0, syscall.AF_INET)
	m.must(err)
	m.mentions(fmt.Sprint(neighbours), lab.Virtual4+" 00:00:5e:00:01:33")
	alone()
}

func TestRegentBesideKeepalivedDoesNoHarm(t *testing.T) {
	t.Parallel()
	t.Run("plain", func(t *testing.T) { beginMove(t, "").besideKeepalived() })
	t.Run("with a virtual MAC", func(t *testing.T) { beginMove(t, "use_vmac").besideKeepalived() })
}

func (m *move) hasRoute(box *lab.Box) bool {
	routes, err := box.Netlink().RouteList(nil, syscall.AF_INET)
	m.must(err)
	return strings.Contains(fmt.Sprint(routes), "203.0.113.128/25")
}

func (m *move) besideKeepalived() {
	t := m.t
	m.stopKeepalived(m.B)
	m.notified("bye")
	m.forgetNotifications()
	alone, c, moves := m.neverTwoSince(), m.ask(""), len(m.record().Moves)

	// Neither a box alone, nor two that hear each other, take the role; and neither end of an agent touches the address.
	m.must(m.A.Start())
	m.blamesKeepalived(m.A)
	m.must(m.A.Stop())
	m.must(m.A.Start())
	m.must(m.A.Kill())
	m.must(m.Start())
	m.complains(m.B, "on another supervisor")
	m.blamesKeepalived(m.B)
	lab.Consistently(t, aTimeout, "neither is active", func() bool {
		return m.status(m.A).Role != client.RoleActive && m.status(m.B).Role != client.RoleActive
	})
	m.must(c.WaitAnswer(m.A))
	report, err := c.Stop()
	if m.must(err); report.Lost > 0 || len(m.record().Moves) != moves || strings.Contains(m.notifications(), " 150") {
		t.Fatalf("the client lost %d packets; the notify script got %q; the moves are\n%s", report.Lost, m.notifications(), m.record())
	}

	if !m.hasRoute(m.A) {
		t.Fatal("keepalived's route is gone")
	}

	m.stopKeepalived(m.A)
	m.settles(m.A)
	m.notified("INSTANCE web MASTER 150")
	lab.Eventually(t, "regent to add the route", func() bool { return m.hasRoute(m.A) })
	alone()
}
