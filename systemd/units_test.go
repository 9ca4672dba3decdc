package systemd_test

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	manager "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"

	"github.com/regent/regent/systemd"
)

const managerPath = "/org/freedesktop/systemd1"

// fakeManager answers for systemd on a private bus. A unit's name picks its
// fate. The real manager and polkit are covered by make test-vm.
type fakeManager struct{ bus *dbus.Conn }

func (m fakeManager) StartUnit(name, _ string) (dbus.ObjectPath, *dbus.Error) {
	return m.job(name, "active")
}

func (m fakeManager) StopUnit(name, _ string) (dbus.ObjectPath, *dbus.Error) {
	return m.job(name, "inactive")
}

func (m fakeManager) job(name, state string) (dbus.ObjectPath, *dbus.Error) {
	escaped := dbus.ObjectPath(manager.PathBusEscape(name))
	job, result := managerPath+"/job/"+escaped, "done"
	switch name {
	case "forbidden.service":
		return "", dbus.NewError("org.freedesktop.DBus.Error.InteractiveAuthorizationRequired", nil)
	case "hung.service":
		return job, nil
	case "broken.service":
		result, state = "failed", "failed"
	}
	err := errors.Join(
		m.bus.Export(fakeUnit(state), managerPath+"/unit/"+escaped, "org.freedesktop.DBus.Properties"),
		m.bus.Emit(managerPath, "org.freedesktop.systemd1.Manager.JobRemoved", uint32(1), job, name, result))
	if err != nil {
		return "", dbus.MakeFailedError(err)
	}
	return job, nil
}

type fakeUnit string

func (u fakeUnit) Get(_, _ string) (dbus.Variant, *dbus.Error) {
	return dbus.MakeVariant(string(u)), nil
}

// privateBus points the system bus's address at a socket that nothing serves yet.
func privateBus(t *testing.T) (address string) {
	address = "unix:path=" + filepath.Join(t.TempDir(), "bus")
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
	return address
}

func startBus(t *testing.T, address string) (stop func()) {
	t.Helper()
	config := filepath.Join(t.TempDir(), "bus.conf")
	must(t, os.WriteFile(config, []byte(`<busconfig><listen>`+address+`</listen><policy context="default">
		<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`), 0o600))
	daemon := exec.Command("dbus-daemon", "--config-file", config, "--nofork", "--print-address")
	out, err := daemon.StdoutPipe()
	must(t, err)
	must(t, daemon.Start())
	stop = sync.OnceFunc(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	t.Cleanup(stop)
	_, err = bufio.NewReader(out).ReadString('\n')
	must(t, err)

	bus, err := dbus.Connect(address, dbus.WithContext(t.Context()))
	must(t, err)
	must(t, bus.Export(fakeManager{bus}, managerPath, "org.freedesktop.systemd1.Manager"))
	_, err = bus.RequestName("org.freedesktop.systemd1", 0)
	must(t, err)
	return stop
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func TestUnitsStartAndStop(t *testing.T) {
	startBus(t, privateBus(t))
	var units systemd.Units
	defer units.Close()

	ctx, cancel := context.WithCancel(t.Context())
	must(t, units.Start(ctx, "frr.service"))
	cancel() // the connection must outlive the call that made it
	if active, err := units.Active(t.Context(), "frr.service"); !active || err != nil {
		t.Errorf("after a start: active is %v, error %v", active, err)
	}
	must(t, units.Stop(t.Context(), "frr.service"))
	if active, err := units.Active(t.Context(), "frr.service"); active || err != nil {
		t.Errorf("after a stop: active is %v, error %v", active, err)
	}
}

func TestUnitFailuresNameTheMend(t *testing.T) {
	startBus(t, privateBus(t))
	var units systemd.Units
	defer units.Close()

	wantError(t, units.Start(t.Context(), "broken.service"), "journalctl -u broken.service")
	wantError(t, units.Start(t.Context(), "forbidden.service"), "polkit must be installed")
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := units.Start(ctx, "hung.service"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a job that never ends gave %v", err)
	}
}

func TestUnitsFollowARestartedBus(t *testing.T) {
	address := privateBus(t)
	var units systemd.Units
	defer units.Close()
	wantError(t, units.Start(t.Context(), "frr.service"), "is D-Bus running?")

	stop := startBus(t, address)
	must(t, units.Start(t.Context(), "frr.service"))
	stop()
	startBus(t, address)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for err := units.Stop(ctx, "frr.service"); err != nil; err = units.Stop(ctx, "frr.service") {
		if ctx.Err() != nil {
			t.Fatalf("never reconnected: %v", err)
		}
	}
}
