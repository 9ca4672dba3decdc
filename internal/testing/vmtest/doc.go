// Package vmtest proves the Debian package on a real boot: Debian's kernel,
// systemd, journald and polkit under QEMU. Run it with make test-vm.
// It uses KVM if that boots the kernel, and else emulates the processor.
//
// This package, under the build tag vm, boots the guest. The checks are in
// package guest, which is compiled under the tag vmguest and runs inside.
package vmtest
