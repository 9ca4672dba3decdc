//go:build vmguest

package guest

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
)

// The two further roles share a subnet and an interface with regent.service's.
// a prefers web, and b db.
var roleAddresses = map[string]string{"web": "192.0.2.110", "db": "192.0.2.120"}

// onB runs regent as on box b, which has its own binary and its own files.
const onB = "REGENT_CONFIG_DIR=/etc/regent-b /opt/vmtest/regent-roles "

func roleStatus(box, role string) (client.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return client.New("/run/" + map[string]string{"a": "regent@", "b": "b-"}[box] + role + "/regent.sock").Status(ctx)
}

// awaitSoleHolder waits until only this box has an address, and the client gets answers from it.
func awaitSoleHolder(t *testing.T, box, address string) {
	t.Helper()
	other := map[string]string{"a": "b", "b": "a"}[box]
	until(t, fmt.Sprintf("ip -n %s address | grep -F ' %s/' && ! ip -n %s address | grep -F ' %[2]s/'", box, address, other))
	until(t, "ip netns exec client ping -c 1 -W 1 "+address)
}

// awaitRole waits until a box serves a role, and returns the epoch.
func awaitRole(t *testing.T, role, box string, withStandby bool) (epoch uint64) {
	t.Helper()
	eventually(t, func() error {
		s, err := roleStatus(box, role)
		if err == nil && (s.Role != client.RoleActive || withStandby && (!s.Supervisors[0].Ready || !s.Supervisors[1].Ready)) {
			err = fmt.Errorf("%s does not serve %s: %+v", box, role, s)
		}
		epoch = s.Epoch
		return err
	})
	awaitSoleHolder(t, box, roleAddresses[role])
	return epoch
}

// awaitCrossed waits until each box is active for one role and standby for the other.
func awaitCrossed(t *testing.T) (web, db uint64) {
	t.Helper()
	web, db = awaitRole(t, "web", "a", true), awaitRole(t, "db", "b", true)
	until(t, "systemctl is-active site && ! systemctl is-active base")
	return web, db
}

func severalRoles(t *testing.T) {
	if !strings.Contains(sh(t, "regent version"), " 1.0.0 ") {
		sh(t, "dpkg -i /opt/vmtest/regent_1.0.0_amd64.deb")
	}
	before := promoteA(t)
	setUpRoles(t)
	awaitCrossed(t)
	show(t, "regent status --all")
	for _, part := range []func(*testing.T){rolesKeepApart, rolesFailAndReturn, rolesUnderVetoes, rolesUpgraded} {
		part(t)
	}
	equal(t, "the term of regent.service's role", currentTerm(t), before)
	rolesRemoved(t)
}

func setUpRoles(t *testing.T) {
	const a, b = " --supervisor a=198.51.100.1,192.0.2.1", " --supervisor b=198.51.100.2,192.0.2.2"
	sh(t, "mkdir /etc/regent-b; cp /usr/bin/regent /opt/vmtest/regent-roles")
	for _, role := range []struct{ name, supervisors, unit string }{{"web", b + a, "site"}, {"db", a + b, "base"}} {
		show(t, "regent init --instance --cluster "+role.name+role.supervisors+" --link bond0 --address "+roleAddresses[role.name]+"/24")
		file := "/etc/regent/" + role.name + ".yaml"
		common := sh(t, "cat "+file) + `
heartbeat: {interval: 250ms, timeout: 3s}
damping: {up_hold: 1s}
election: {settle: 1s, immunity: 1s, preempt_after: 2s}
features: {preempt: true}
`
		write(t, "/run/systemd/system/"+role.unit+".service", "[Service]\nExecStart=/bin/sleep infinity\n")
		write(t, file, common+"units: ["+role.unit+"]\nhooks: {on_active: 'regent status >/run/seen-by-"+role.name+"', as_root: true}\n")
		write(t, "/etc/regent-b/"+role.name+".yaml", common+fmt.Sprintf("node: b\nstate_dir: /var/lib/b-%s\nsocket: /run/b-%[1]s/regent.sock\n", role.name))
	}
	write(t, "/run/systemd/system/b-role@.service", `[Service]
Type=notify
NetworkNamespacePath=/run/netns/b
Environment=REGENT_CONFIG_DIR=/etc/regent-b
ExecStart=/opt/vmtest/regent-roles run --cluster %i
`)
	equal(t, "what systemd finds wrong", sh(t, "systemctl daemon-reload; systemd-analyze verify --man=no regent@web.service regent-roles.target"), "")
	equal(t, "the warnings", sh(t, "regent check --cluster web 2>&1 >/dev/null"), "")

	sh(t, "sed s/^cluster:.*/cluster:\\ dns/ /etc/regent/web.yaml >/etc/regent/dns.yaml")
	contains(t, refused(t, "regent check --cluster dns"), "port 7580 is also claimed", "192.0.2.110 is also claimed", "site.service is also claimed")
	sh(t, "rm /etc/regent/dns.yaml; systemctl enable --now regent@web regent@db; systemctl start b-role@web b-role@db")
}

// rolesKeepApart looks at what each instance has of its own.
func rolesKeepApart(t *testing.T) {
	// Only root can write there, and the hook's command has reached the hook's own agent.
	until(t, "grep '^Cluster *web,' /run/seen-by-web")
	until(t, "journalctl -q -u regent@web -t regent@web REGENT_INSTANCE=web REGENT_EVENT=role | grep 'a is now active'")
	contains(t, sh(t, "regent __complete status --cluster ''"), "regent\ndb\nweb\n")
	if polkitReadsRules(t) {
		sh(t, as("regent", "systemctl start site"))
	}
	sh(t, "systemctl reload regent@web; systemctl stop regent@db")
	sh(t, "test ! -e /run/regent@db; regent status; regent status --cluster web")
	contains(t, refused(t, "regent status --all"), "NO ANSWER", "systemctl status regent@db")
	sh(t, "systemctl start regent@db")
}

func rolesFailAndReturn(t *testing.T) {
	// One agent crashes. systemd starts another, and preemption brings its role back.
	web, db := awaitCrossed(t)
	pid := property(t, "regent@db", "MainPID")
	sh(t, "kill -9 "+property(t, "regent@web", "MainPID"))
	until(t, "journalctl -q -t regent@web _COMM=regent-guard | grep 'the agent died'")
	eventually(t, func() error {
		if epoch := awaitRole(t, "web", "a", true); epoch < web+2 {
			return fmt.Errorf("web is in epoch %d, so b has not had it since epoch %d", epoch, web)
		}
		return nil
	})
	web, dbAfter := awaitCrossed(t)
	equal(t, "db's epoch", dbAfter, db)
	equal(t, "db's agent", property(t, "regent@db", "MainPID"), pid)

	// b loses both agents with their guards, and returns.
	sh(t, "systemctl kill -s STOP b-role@web b-role@db; systemctl kill -s KILL b-role@web b-role@db")
	awaitRole(t, "db", "a", false)
	until(t, "systemctl is-active base")
	show(t, "regent status --all | head -n 4")
	sh(t, "systemctl restart b-role@web b-role@db")
	webAfter, _ := awaitCrossed(t)
	equal(t, "web's epoch", webAfter, web)
}

func rolesUnderVetoes(t *testing.T) {
	holding := func(veto string) string { return "$(regent status --all | head -n 4 | grep -c " + veto + ")" }
	sh(t, "systemctl enable regent-veto@backup; systemctl start backup; test "+holding("backup.a")+" = 3; systemctl stop backup")
	until(t, "test "+holding("backup.a")+" = 0")

	// With one agent missing the service does not start, and no veto is left behind.
	sh(t, "systemctl stop regent@db")
	refused(t, "systemctl start backup")
	until(t, "test "+holding("backup.a")+" = 0")
	sh(t, "systemctl reset-failed regent-veto@backup; systemctl start regent@db")
}

func rolesUpgraded(t *testing.T) {
	web, db := awaitCrossed(t)
	site := property(t, "site", "InvocationID")
	show(t, "regent maintenance on --all --reason CHG-14")
	contains(t, show(t, "dpkg -i /opt/vmtest/regent_1.0.1_amd64.deb"), "a restarted as active", "a restarted as standby")
	show(t, "install /usr/bin/regent /opt/vmtest/regent-roles; "+onB+"restart --all")
	for role := range roleAddresses {
		for _, box := range []string{"a", "b"} {
			if s, err := roleStatus(box, role); err != nil || s.Version != "1.0.1" || len(s.Vetoes) != 1 {
				t.Errorf("%s on %s after the upgrade: %+v, %v", role, box, s, err)
			}
		}
	}
	show(t, "regent maintenance off --all")
	webAfter, dbAfter := awaitCrossed(t)
	equal(t, "the epochs", [2]uint64{webAfter, dbAfter}, [2]uint64{web, db})
	equal(t, "the run of web's unit", property(t, "site", "InvocationID"), site)
}

// rolesRemoved also leaves the box as it was before the roles.
func rolesRemoved(t *testing.T) {
	sh(t, "systemctl stop regent; regent status --cluster web; regent status --cluster db")
	sh(t, "dpkg --remove regent")
	awaitRole(t, "web", "b", false)
	sh(t, "test $(systemctl is-active site) = inactive; test -f /var/lib/regent@web/state.json")
	equal(t, "links to regent's units", sh(t, "find /etc/systemd/system -type l -name 'regent*'"), "")

	sh(t, `systemctl stop b-role@web b-role@db; rm -r /etc/regent/web.* /etc/regent/db.* /var/lib/regent@*
		dpkg -i /opt/vmtest/regent_1.0.1_amd64.deb; systemctl enable --now regent`)
	awaitReady(t)
}
