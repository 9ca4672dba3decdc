//go:build vmguest

package guest

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/regent/regent/client"
)

// TestAppliance follows one appliance from its install to its shutdown. Each
// step builds on those before it, so the first failure ends the test.
func TestAppliance(t *testing.T) {
	for _, step := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"install", install},
		{"hardening", hardening},
		{"hooks and units", hooksAndUnits},
		{"alias", alias},
		{"check", checkOfTheBox},
		{"without polkit", withoutPolkit},
		{"stopped together", stoppedTogether},
		{"stubborn unit", stubbornUnit},
		{"fenced after a failed stop", fencedAfterFailedStop},
		{"resources as root", resourcesAsRoot},
		{"hooks as root", hooksAsRoot},
		{"only what root lists", onlyWhatRootLists},
		{"metrics", metrics},
		{"bond and VLAN", bondAndVLAN},
		{"virtual MAC and routes", virtualMACAndRoutes},
		{"operators", operators},
		{"veto template", vetoTemplate},
		{"reload", reload},
		{"key rotation", keyRotation},
		{"clock step", clockStep},
		{"restart in place", restartInPlace},
		{"slow check", restartWithSlowCheck},
		{"process check", processCheck},
		{"printing daemon", printingDaemon},
		{"stop under maintenance", stopUnderMaintenance},
		{"upgrade", upgrade},
		{"several roles", severalRoles},
		{"kill -9", killed},
		{"hung agent", hung},
		{"hardware watchdog", hardwareWatchdog},
		{"short watchdog", shortWatchdog},
		{"nowayout", watchdogWithNoWayOut},
		{"witness and managed node", witnessAndManagedNode},
		{"removal", removal},
		{"containers", containers},
		{"shutdown", shutdown},
	} {
		// A cursor rather than a time, since one step moves the clock.
		sh(t, "rm -f /run/cursor; journalctl -n 1 --cursor-file /run/cursor")
		if !t.Run(step.name, step.run) {
			journal, _ := try("journalctl -o short-precise --cursor-file /run/cursor | tail -n 300")
			t.Fatalf("the journal of this step:\n%s", journal)
		}
	}
}

func install(t *testing.T) {
	show(t, "uname -r; systemctl --version | head -n 1; pkaction --version")
	sh(t, "systemctl start lab-network")
	show(t, "dpkg -i /opt/vmtest/regent_1.0.0_amd64.deb")
	contains(t, sh(t, "dpkg -L regent"), "/usr/share/man/man1/regent-status.1.gz",
		"/usr/share/bash-completion/completions/regent", "/usr/share/doc/regent/regent.yaml")
	show(t, "regent init --cluster edge-1 --supervisor a=198.51.100.1,192.0.2.1 --supervisor b=198.51.100.2,192.0.2.2"+
		" --link bond0,bond0.100 --address 192.0.2.100/24@bond0 --address 203.0.113.100/24@bond0.100")
	equal(t, "the key's owner and mode", sh(t, "stat -c '%U %a' /etc/regent/cluster.key"), "regent 600")

	common := sh(t, "cat /etc/regent/regent.yaml") + timers
	write(t, "/etc/regent/regent.yaml", common+duties)
	write(t, "/etc/regent/b.yaml", common+"node: b\nstate_dir: /var/lib/regent-b\nsocket: "+sockets["b"]+"\n")
	show(t, "regent check")

	sh(t, "systemctl enable --now regent")
	equal(t, "the socket when systemd hears READY", sh(t, "stat -c '%G %a' "+sockets["a"]), "regent 660")
	sh(t, "cp /usr/bin/regent /opt/vmtest/regent; systemctl start regent-b")
	promoteA(t)
	awaitStatus(t, "a", "no problems", func(s client.Status) bool { return len(s.Problems) == 0 })
	show(t, "regent status")
	contains(t, property(t, "regent", "StatusText"), "active")
	show(t, "systemctl status regent -n 0")
}

func hardening(t *testing.T) {
	for _, unit := range []string{"regent", "regent-follow"} {
		if rating := show(t, "systemd-analyze security "+unit+" | tail -n 1"); !regexp.MustCompile(`: [0-3]\.\d`).MatchString(rating) {
			t.Errorf("%s is too exposed", unit)
		}
	}
	equal(t, "what systemd finds wrong with the units",
		sh(t, "systemd-analyze verify --man=no regent.service regent-follow.service regent-veto@backup.service regent-units.socket regent-units@1.service"), "")

	privileges(t)

	// The polkit rule grants the configured units and nothing else.
	if polkitReadsRules(t) {
		sh(t, as("regent", "systemctl start routing"))
	}
	equal(t, "who may use the units' socket", sh(t, "stat -c '%U %a' /run/regent-units.sock"), "regent 600")
	contains(t, refused(t, as("regent", "systemctl start backup")), "authentication required")
	refused(t, as("regent", "systemctl mask routing"))
	refused(t, as("regent", "touch /etc/regent/regent.yaml"))
}

// privileges checks that the agent has what it needs from the unit, and no more.
func privileges(t *testing.T) {
	t.Helper()
	pid := property(t, "regent", "MainPID")
	const netAdminAndRaw = "0000000000003000"
	contains(t, sh(t, "cat /proc/"+pid+"/status"), "CapEff:\t"+netAdminAndRaw, "CapBnd:\t"+netAdminAndRaw, "NoNewPrivs:\t1", "Seccomp:\t2")
	equal(t, "the agent's user and niceness", sh(t, "echo $(ps -o user=,ni= -p "+pid+")"), "regent -10")
	if locked := sh(t, "grep VmLck /proc/"+pid+"/status"); strings.HasSuffix(locked, " 0 kB") {
		t.Errorf("the agent has locked no memory: %s", locked)
	}
}

func hooksAndUnits(t *testing.T) {
	before := promoteA(t)
	contains(t, sh(t, "ip route"), "blackhole 198.18.0.0/15")
	show(t, "regent switchover b")
	awaitHolder(t, "b")
	demotedOnce(t, before)

	// A box that starts as standby stops a unit that it finds running.
	sh(t, "systemctl stop regent; systemctl start routing regent")
	until(t, "test $(systemctl is-active routing) = inactive")
}

// metrics checks that a real agent has the series that the alert rules need most.
func metrics(t *testing.T) {
	promoteA(t)
	answer, err := http.Get("http://127.0.0.1:9577/metrics")
	if err != nil {
		t.Fatal(err)
	}
	page, err := io.ReadAll(answer.Body)
	if err := errors.Join(err, answer.Body.Close()); err != nil {
		t.Fatal(err)
	}
	contains(t, string(page),
		`regent_role{regent_cluster="edge-1",role="active"} 1`,
		`regent_has_active{regent_cluster="edge-1"} 1`,
		`regent_supervisor_ready{regent_cluster="edge-1",supervisor="b"} 1`)
}

func bondAndVLAN(t *testing.T) {
	before := promoteA(t)
	sh(t, "ip -n switch link set a-eth1 down")
	until(t, "grep -x eth2 /sys/class/net/bond0/bonding/active_slave")
	stays(t, before)

	sh(t, "ip -n switch link set a-eth2 down")
	awaitHolder(t, "b")
	demotedOnce(t, before)
	after := awaitStatus(t, "a", "the VLAN down with its bond", func(s client.Status) bool {
		a, _ := s.Supervisor("a")
		return a.Required[0].Raw == client.Down && a.Required[1].Raw == client.Down
	})
	election := lastRecord(t, "REGENT_EVENT=election REGENT_CRITERION=required", "a -> b")
	equal(t, "the election's epoch", election.Epoch, strconv.FormatUint(after.Epoch, 10))
	equal(t, "the identifier", election.Identifier, "regent")
	lastRecord(t, "REGENT_INTERFACE=bond0.100", "bond0.100")
	show(t, "regent status")
	show(t, "regent explain")
	show(t, "journalctl -u regent -n 12")
	show(t, "journalctl -u regent REGENT_EVENT=election")

	sh(t, "ip -n switch link set a-eth1 up; ip -n switch link set a-eth2 up")
	awaitReady(t)
	equal(t, "the active after the bond's return", status(t, "a").Active, "b")
}

func operators(t *testing.T) {
	promoteA(t)
	sh(t, "useradd -G regent noc; useradd visitor")
	for _, command := range []string{"regent maintenance on", "regent rig b"} {
		contains(t, refused(t, as("visitor", command)), "group")
	}
	refused(t, as("noc", "cat /etc/regent/cluster.key"))
	equal(t, "vetoes after the refusals", len(status(t, "a").Vetoes), 0)

	show(t, as("noc", "regent maintenance on --reason CHG-12 --for 2h"))
	veto := lastRecord(t, "REGENT_EVENT=veto REGENT_BY=noc", "CHG-12")
	equal(t, "the veto's priority", veto.Priority, "5")
	until(t, "systemctl show -p StatusText regent | grep maintenance")
	show(t, "regent veto list")
	contains(t, refused(t, as("noc", "regent rig b")), "maintenance")
	show(t, as("noc", "regent maintenance off"))

	show(t, as("noc", "regent rig b --for 1h"))
	awaitHolder(t, "b")
	lastRecord(t, "REGENT_EVENT=rig REGENT_BY=noc", "b")
	lastRecord(t, "REGENT_EVENT=election REGENT_CRITERION=rigged", "a -> b")
	show(t, as("noc", "regent rig --clear"))
	show(t, "journalctl -u regent REGENT_BY=noc")
	show(t, "regent history")

	sh(t, `regent veto add odd --reason "$(printf 'one\ntwo\033[2J')"`)
	lastRecord(t, "REGENT_EVENT=veto REGENT_BY=root", `one\ntwo\x1b[2J`)
	sh(t, "regent veto remove odd")
}

// awaitVetoes waits until both supervisors hold exactly these vetoes.
func awaitVetoes(t *testing.T, names ...string) {
	t.Helper()
	for box := range sockets {
		awaitStatus(t, box, fmt.Sprint("the vetoes ", names), func(s client.Status) bool {
			var held []string
			for _, veto := range s.Vetoes {
				held = append(held, veto.Name)
			}
			return strings.Join(held, " ") == strings.Join(names, " ")
		})
	}
}

func vetoTemplate(t *testing.T) {
	sh(t, "hostname a.example.net; systemctl enable regent-veto@backup")
	defer sh(t, "hostname a")
	for _, end := range []string{"systemctl stop backup", "systemctl kill -s KILL backup"} {
		sh(t, "systemctl start backup")
		equal(t, "vetoes once the service runs", len(status(t, "a").Vetoes), 1)
		awaitVetoes(t, "backup.a")
		show(t, "regent veto list")
		sh(t, end)
		awaitVetoes(t)
	}
}

func reload(t *testing.T) {
	before := promoteA(t)
	good := sh(t, "cat /etc/regent/regent.yaml") + "\n"
	write(t, "/etc/regent/regent.yaml", good+"lgo: {level: debug}\n")
	refused(t, "systemctl reload regent")
	contains(t, refused(t, "regent reload"), "lgo")

	write(t, "/etc/regent/regent.yaml", good)
	sh(t, "systemctl reload regent")
	until(t, "test $(systemctl is-active regent) = active")
	equal(t, "the term", currentTerm(t), before)

	// polkit reads the same file, and must not hold the agent to what it says now.
	write(t, "/etc/regent/regent.yaml", strings.Replace(good, "units: [routing.service]", "", 1))
	sh(t, "regent reload")
	until(t, "test $(systemctl is-active routing) = inactive")
	write(t, "/etc/regent/regent.yaml", good)
	sh(t, "regent reload")
	before = promoteA(t)
	write(t, "/etc/regent/regent.yaml", good+"half: [edited\n")
	sh(t, "regent switchover b")
	demotedOnce(t, before)
	promoteA(t)
	write(t, "/etc/regent/regent.yaml", good)
}

// keyRotation follows docs/operations.md. The boxes share the file, and read it
// one after the other.
func keyRotation(t *testing.T) {
	const file = " /etc/regent/cluster.key"
	before, old := promoteA(t), sh(t, "cat"+file)
	for _, edit := range []string{"regent key new >>", "sed -i '1{h;d};$G'", "sed -i '2,$d'"} {
		sh(t, edit+file+"; regent reload; regent reload --socket "+sockets["b"])
	}
	if now := sh(t, "cat"+file); len(now) != len(old) || now == old {
		t.Error("the key file does not hold just the new key")
	}
	stays(t, before)
	awaitReady(t)
}

func clockStep(t *testing.T) {
	before := promoteA(t)
	pid := property(t, "regent", "MainPID")
	for _, step := range []string{"+3 days", "-3 days"} {
		sh(t, "date -s '"+step+"'")
		stays(t, before)
	}
	equal(t, "the agent's pid", property(t, "regent", "MainPID"), pid)
}
