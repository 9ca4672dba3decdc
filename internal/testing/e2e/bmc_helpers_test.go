package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// bmcPassword has characters that a shell treats specially.
const bmcPassword = "s3same:$&'x"

// A bmc is ipmi_sim on the host h1, standing for one supervisor's BMC.
type bmc struct {
	s    *scene
	box  *lab.Box
	port int
	dir  string
	sim  *lab.Cmd
}

// The simulator calls this to read and to switch the power. An order to switch off is only noted: the
// power goes when the test cuts it.
const chassis = `#!/bin/sh
cd "${0%/*}"
case $* in
"get power") if test -e off; then echo power:0; else echo power:1; fi ;;
"set power 0") echo off > ordered ;;
*) echo "$*" >> unexpected ;;
esac
`

const bmcSettings = `name "bmc"
set_working_mc 0x20
startlan 1
  addr %s %d
  priv_limit admin
  allowed_auths_callback md5
  allowed_auths_user md5
  allowed_auths_operator md5
  allowed_auths_admin md5
  guid 000102030405060708090a0b0c0d0e0f
endlan
chassis_control "%s/chassis"
user 2 true "fencer" "%s" admin 10 md5
`

const bmcCommands = `mc_setbmc 0x20
mc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02
mc_enable 0x20
`

// withBMCs gives each of the boxes a BMC, and a fence that uses it. The lab needs a host.
func (s *scene) withBMCs(boxes ...*lab.Box) map[*lab.Box]*bmc {
	s.t.Helper()
	bmcs := map[*lab.Box]*bmc{}
	for i, box := range boxes {
		b := &bmc{s: s, box: box, port: 623 + i, dir: s.t.TempDir()}
		b.write("chassis", chassis)
		b.write("lan.conf", fmt.Sprintf(bmcSettings, s.Hosts[0].Address(lab.Service), b.port, b.dir, bmcPassword))
		b.write("commands", bmcCommands)
		b.tellPassword(bmcPassword)
		b.start()
		bmcs[box] = b
	}
	setting := "supervisors:\n"
	for i, box := range s.Supervisors {
		setting += fmt.Sprintf("- {name: %s, id: %d, addresses: [%s, %s]%s}\n", box, i+1, box.Address(lab.Heartbeat), box.Address(lab.Service), bmcs[box].setting(s.t))
	}
	s.must(s.Configure(setting))
	return bmcs
}

func (b *bmc) setting(t *testing.T) string {
	if b == nil {
		return ""
	}
	return fmt.Sprintf(", fence: {agent: fence_ipmilan, interval: 2s, params_file: %s/secrets, params: "+
		"{ip: %s, ipport: %d, lanplus: 1, cipher: 3, username: fencer, power_wait: 0, power_timeout: 5, ipmitool_timeout: 1, ipmitool_path: %s}}",
		b.dir, b.s.Hosts[0].Address(lab.Service), b.port, lab.Tool(t, "ipmitool"))
}

func (b *bmc) write(name, content string) {
	path := filepath.Join(b.dir, name)
	b.s.must(os.WriteFile(path+".new", []byte(content), 0o700))
	b.s.must(os.Rename(path+".new", path))
}

func (b *bmc) has(name string) bool {
	_, err := os.Stat(filepath.Join(b.dir, name))
	return err == nil
}

// tellPassword sets what the supervisors take for the password.
func (b *bmc) tellPassword(password string) { b.write("secrets", "password="+password+"\n") }

func (b *bmc) start() {
	b.sim = b.s.Hosts[0].Command(lab.Tool(b.s.t, "ipmi_sim"), "-n", "-p", "-c", "lan.conf", "-f", "commands", "-s", ".")
	b.sim.Dir = b.dir
	b.s.must(b.sim.Start())
}

func (b *bmc) die() {
	b.s.must(b.sim.Process.Kill())
	_ = b.sim.Wait() // It tells only of that signal.
}

func (b *bmc) awaitOrder() {
	b.s.t.Helper()
	lab.Eventually(b.s.t, "the order to switch "+b.box.Name+" off", func() bool { return b.has("ordered") })
}

func (b *bmc) cutPower() {
	b.s.must(b.box.Die())
	b.write("off", "")
}
