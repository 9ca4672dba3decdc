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

func (m fakeManager) StopUnit(name, mode string) (dbus.ObjectPath, *dbus.Error) {
	switch {
	case name == "absent.service":
		return "", dbus.NewError("org.freedesktop.systemd1.NoSuchUnit", nil)
	case name == "early.service" && mode != "ignore-dependencies", name == "stubborn.service":
		return managerPath + "/job/7", nil
	case name == "early.service":
		return managerPath + "/job/7", m.endJob7(name)
	}
	return m.job(name, "inactive")
}

func (m fakeManager) endJob7(name string) *dbus.Error {
	if err := m.bus.Emit(managerPath, "org.freedesktop.systemd1.Manager.JobRemoved", uint32(7), dbus.ObjectPath(managerPath+"/job/7"), name, "done"); err != nil {
		return dbus.MakeFailedError(err)
	}
	return nil
}

func (m fakeManager) KillUnit(name, _ string, _ int32) *dbus.Error { return m.endJob7(name) }

func (fakeManager) GetUnitByPID(uint32) (dbus.ObjectPath, *dbus.Error) {
	return managerPath + "/unit/regent_2eservice", nil
}

// ListJobs has job 7 waiting behind the caller's own stop.
func (fakeManager) ListJobs() ([]manager.JobStatus, *dbus.Error) {
	return []manager.JobStatus{
		{Id: 6, Unit: "regent.service", JobType: "stop", Status: "running", JobPath: "/", UnitPath: "/"},
		{Id: 7, Unit: "early.service", JobType: "stop", Status: "waiting", JobPath: "/", UnitPath: "/"},
	}, nil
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

func TestStopsThatNeedHelp(t *testing.T) {
	startBus(t, privateBus(t))
	var units systemd.Units
	defer units.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()

	must(t, units.Stop(ctx, "absent.service"))
	must(t, units.Stop(ctx, "early.service"))
	must(t, units.Kill(ctx, "stubborn.service"))
	wantError(t, units.Stop(ctx, "forbidden.service"), "polkit")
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
