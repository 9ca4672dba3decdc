package lab

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Tool returns the path of a program that is installed, or that the Makefile has unpacked. It ends the
// test if there is none.
func Tool(t testing.TB, name string) string {
	t.Helper()
	_, source, _, _ := runtime.Caller(0)
	unpacked := filepath.Join(source, "../../../../.cache/tools")
	for _, dir := range []string{"", "/usr/sbin", unpacked + "/usr/bin", unpacked + "/usr/sbin"} {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return path
		}
	}
	t.Fatalf("%s is missing; `make test` fetches it", name)
	return ""
}
