package lab

import (
	"os"
	"path/filepath"
	"testing"
)

// OCFRoot returns the OCF_ROOT of Debian's resource agents, installed or unpacked by the Makefile. It
// ends the test if there are none.
func OCFRoot(t testing.TB) string {
	t.Helper()
	return filepath.Join(Tool(t, "ocf-tester"), "../../lib/ocf")
}

// UseOCF lets each supervisor run those agents, with their state in the box's directory.
func (l *Lab) UseOCF(t testing.TB) {
	t.Helper()
	for _, box := range l.Supervisors {
		box.Env = append(box.Env, "OCF_ROOT="+OCFRoot(t), "HA_RSCTMP="+box.Dir, "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	}
}
