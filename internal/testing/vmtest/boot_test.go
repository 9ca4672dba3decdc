//go:build vm

package vmtest

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

var (
	imageDir = flag.String("image", "../../../.cache/vm", "where make test-vm put the image and the packages")
	steps    = flag.String("steps", "", "after the install, run only the steps that this regular expression matches")
)

const (
	// guestLimit is over twice what a busy host without KVM needs.
	guestLimit = 40 * time.Minute
	// probeLimit is several times what the kernel needs to boot under KVM.
	probeLimit = 8 * time.Second
)

func TestGuest(t *testing.T) {
	console := filepath.Join(*imageDir, "console.log")
	ctx, cancel := context.WithTimeout(t.Context(), guestLimit)
	defer cancel()
	qemu := qemuCommand(ctx, processor(t), "-initrd", initramfs(t),
		"-append", "console=ttyS0 panic=-1 rdinit=/sbin/init systemd.wants=vmtest.service systemd.firstboot=off"+
			" systemd.show_status=no regent.vmtest",
		"-serial", "file:"+console, "-serial", "stdio")
	qemu.Stderr = os.Stderr
	report, err := qemu.StdoutPipe()
	must(t, err)
	must(t, qemu.Start())

	passed := false
	lines := bufio.NewScanner(report)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		line := strings.TrimRight(lines.Text(), "\r")
		fmt.Println("guest|", line)
		passed = passed || line == "PASS"
	}
	if err := qemu.Wait(); err != nil || !passed {
		t.Fatalf("the guest's tests did not pass (QEMU's error: %v); its console is in %s", err, console)
	}
}

// processor returns QEMU's flags for KVM if that works, and else for emulation.
//
// An emulated guest's clock counts its instructions, one to a nanosecond, and
// skips idle time. A busy host thus makes the run longer, but cannot make the
// guest miss a heartbeat or one of systemd's timeouts.
func processor(t *testing.T) []string {
	t.Helper()
	kvm := []string{"-accel", "kvm", "-cpu", "host", "-smp", "2"}
	if bootsPromptly(t, kvm) {
		return kvm
	}
	t.Log("KVM does not boot the kernel here, so the processor is emulated")
	return []string{"-accel", "tcg", "-icount", "shift=0,sleep=off", "-rtc", "clock=vm"}
}

// bootsPromptly reports whether the kernel gets as far as looking for its root.
// That /dev/kvm opens proves nothing: inside another virtual machine, KVM may
// accept a guest that it then cannot run.
func bootsPromptly(t *testing.T, processor []string) bool {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), probeLimit)
	defer cancel()
	console, err := qemuCommand(ctx, processor, "-append", "console=ttyS0 panic=-1 quiet", "-serial", "stdio").Output()
	return err == nil && strings.Contains(string(console), "Unable to mount root fs")
}

// qemuCommand boots the guest's kernel, on a machine without a network.
func qemuCommand(ctx context.Context, processor []string, args ...string) *exec.Cmd {
	machine := []string{"-m", "2G", "-nodefaults", "-display", "none", "-nic", "none", "-no-reboot", "-kernel", filepath.Join(*imageDir, "vmlinuz")}
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", slices.Concat(processor, machine, args)...)
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return qemu
}

// initramfs returns the cached root followed by an archive of the tests, their
// files and the packages. The kernel unpacks one over the other.
func initramfs(t *testing.T) string {
	t.Helper()
	tree := filepath.Join(t.TempDir(), "root")
	must(t, os.CopyFS(tree, os.DirFS("testdata/root")))
	payload := filepath.Join(tree, "opt/vmtest")
	for _, version := range []string{"1.0.0", "1.0.1"} {
		run(t, os.Stderr, "cp", filepath.Join(*imageDir, "regent_"+version+"_amd64.deb"), payload)
	}
	// Installing the agents would bring Python along. Filesystem insists that there be a fuser.
	run(t, os.Stderr, "cp", "-rL", lab.OCFRoot(t), lab.Tool(t, "fuser"), payload)
	run(t, os.Stderr, "cp", filepath.Join(*imageDir, "regent_1.0.1_amd64.docker.tar"), payload)
	run(t, os.Stderr, "env", "CGO_ENABLED=0", "GOARCH=amd64", "go", "test", "-c", "-tags", "vmguest", "-o", payload, "./guest")
	must(t, os.WriteFile(filepath.Join(payload, "steps"), []byte("STEPS='install|"+*steps+"'\n"), 0o644))
	run(t, os.Stderr, "chmod", "-R", "a+rX,go-w", tree)

	image, err := os.Create(filepath.Join(t.TempDir(), "initramfs"))
	must(t, err)
	run(t, image, "cat", filepath.Join(*imageDir, "root.cpio"))
	run(t, image, "bsdtar", "-cf", "-", "--format", "newc", "--uid", "0", "--gid", "0", "-C", tree, "etc", "opt")
	must(t, image.Close())
	return image.Name()
}

func run(t *testing.T, stdout io.Writer, name string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stdout, cmd.Stderr = stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		t.Fatalf("%s: %v (make test-vm prepares what this test needs)", cmd, err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
