// Package platform finds out what this box's kernel, systemd and polkit offer.
// It only asks: judging the answers is up to the caller.
package platform

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"
)

const (
	// busLimit bounds all questions together, should the bus hang.
	busLimit = 5 * time.Second

	systemdName = "org.freedesktop.systemd1"
	systemdPath = "/org/freedesktop/systemd1"
	polkitName  = "org.freedesktop.PolicyKit1"
	polkitPath  = "/org/freedesktop/PolicyKit1/Authority"
)

// ProxySocket is the unit through which the agent reaches systemd when polkit
// does not let it.
const ProxySocket = "regent-units.socket"

// Facts describes a box. What could not be found out is left empty.
type Facts struct {
	Kernel   string // as uname -r prints it
	Booted   bool   // systemd is the init system
	BusError error  // why systemd could not be asked
	Systemd  string // its version
	Polkit   string // its version
	HasRule  bool   // regent's polkit rule is installed, or may be
	Agent    Service
	Units    map[string]Unit // by the name that was asked for; ProxySocket too
}

// Service is how its unit confines an agent.
type Service struct {
	Name        string
	User        string // empty for root, and if there is no such unit
	ProtectHome bool
	PrivateTmp  bool
}

// Unit is what systemd knows of a unit.
type Unit struct {
	Name          string // its primary name, which differs from an alias
	Load          LoadState
	Enabled       bool // it starts at boot
	RefusesManual bool // it can be started or stopped only as a dependency
}

// LoadState says whether systemd could read a unit.
type LoadState string

// The load states that callers tell apart. Any other means a broken unit.
const (
	Loaded   LoadState = "loaded"
	NotFound LoadState = "not-found"
	Masked   LoadState = "masked"
	BadName  LoadState = "bad-name" // not systemd's word: it refused the name
)

// Inspect gathers the facts about this box, an agent's service and the named units.
func Inspect(ctx context.Context, service string, units []string) Facts {
	var facts Facts
	var system unix.Utsname
	if unix.Uname(&system) == nil {
		facts.Kernel = unix.ByteSliceToString(system.Release[:])
	}
	_, err := os.Stat("/run/systemd/system")
	facts.Booted = err == nil
	facts.HasRule = hasRule()
	facts.BusError = withBus(ctx, func(b bus) error {
		if err := b.property(systemdName, systemdPath, "Manager", "Version", &facts.Systemd); err != nil {
			return err
		}
		facts.Agent = b.agent(service)
		facts.Units = b.units(append([]string{ProxySocket}, units...))
		_ = b.property(polkitName, polkitPath, "Authority", "BackendVersion", &facts.Polkit) // stays empty without polkit
		return nil
	})
	return facts
}

// Units describes the named units, as far as systemd answers.
func Units(ctx context.Context, names []string) (units map[string]Unit) {
	_ = withBus(ctx, func(b bus) error { // without a bus nothing is known
		units = b.units(names)
		return nil
	})
	return units
}

func hasRule() bool {
	for _, root := range []string{"/etc", "/usr/share"} {
		// Only root and polkit may look into these directories.
		if _, err := os.Stat(filepath.Join(root, "polkit-1/rules.d/50-regent.rules")); !os.IsNotExist(err) {
			return true
		}
	}
	return false
}

// bus is a connection to the system bus. Its calls fail once its time is up.
type bus struct{ conn *dbus.Conn }

func withBus(ctx context.Context, ask func(bus) error) error {
	ctx, cancel := context.WithTimeout(ctx, busLimit)
	defer cancel() // which closes the connection
	conn, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return fmt.Errorf("no system bus: %w", err)
	}
	return ask(bus{conn})
}

// property stores a property of an object in the variable that dst points to.
func (b bus) property(service string, path dbus.ObjectPath, kind, name string, dst any) error {
	return b.conn.Object(service, path).StoreProperty(service+"."+kind+"."+name, dst)
}

func (b bus) load(name string) (path dbus.ObjectPath, err error) {
	err = b.conn.Object(systemdName, systemdPath).Call(systemdName+".Manager.LoadUnit", 0, name).Store(&path)
	return path, err
}

// text returns a unit's property as systemctl would print it, or "". Some
// changed from a boolean to a word between versions of systemd.
func (b bus) text(path dbus.ObjectPath, kind, name string) string {
	var value dbus.Variant
	if b.property(systemdName, path, kind, name, &value) != nil {
		return ""
	}
	return strings.NewReplacer("true", "yes", "false", "no").Replace(fmt.Sprint(value.Value()))
}

func (b bus) agent(name string) Service {
	path, err := b.load(name)
	if err != nil {
		return Service{}
	}
	service := Service{
		Name:        name,
		ProtectHome: b.text(path, "Service", "ProtectHome") == "yes",
		PrivateTmp:  b.text(path, "Service", "PrivateTmp") == "yes",
	}
	if b.property(systemdName, path, "Service", "User", &service.User) != nil || service.User == "root" || service.User == "0" {
		service.User = ""
	}
	return service
}

func (b bus) units(names []string) map[string]Unit {
	units := map[string]Unit{}
	for _, name := range names {
		path, err := b.load(name)
		if refusal, ok := errors.AsType[dbus.Error](err); ok && refusal.Name == "org.freedesktop.DBus.Error.InvalidArgs" {
			units[name] = Unit{Name: name, Load: BadName}
		}
		var primary string
		if err != nil || b.property(systemdName, path, "Unit", "Id", &primary) != nil {
			continue
		}
		units[name] = Unit{
			Name:          primary,
			Load:          LoadState(b.text(path, "Unit", "LoadState")),
			Enabled:       b.text(path, "Unit", "UnitFileState") == "enabled",
			RefusesManual: b.text(path, "Unit", "RefuseManualStart") == "yes" || b.text(path, "Unit", "RefuseManualStop") == "yes",
		}
	}
	return units
}
