package main

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// executable writes the least that passes for a program of that machine.
func executable(t *testing.T, machine elf.Machine) string {
	t.Helper()
	header := elf.Header64{Type: uint16(elf.ET_EXEC), Machine: uint16(machine), Version: uint32(elf.EV_CURRENT)}
	copy(header.Ident[:], elf.ELFMAG+string([]byte{byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)}))
	content, err := binary.Append(nil, binary.LittleEndian, header)
	must(t, err)
	path := filepath.Join(t.TempDir(), "regent")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

// inspect checks that the image is sound, and would run a program of its architecture.
func inspect(t *testing.T, image v1.Image, arch string) {
	t.Helper()
	must(t, validate.Image(image))
	config, err := image.ConfigFile()
	must(t, err)
	files := tar.NewReader(mutate.Extract(image))
	for {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			t.Fatalf("the image lacks its entry point %q", config.Config.Entrypoint)
		}
		must(t, err)
		if "/"+header.Name == config.Config.Entrypoint[0] && header.Mode&0o111 == 0o111 {
			break
		}
	}
	content, err := io.ReadAll(files)
	must(t, err)
	if got, err := architecture(content); got != arch || config.Architecture != arch || config.Config.Healthcheck == nil {
		t.Errorf("the image for %s has a program for %s (%v), and the settings %+v", arch, got, err, config)
	}
}

func TestArchives(t *testing.T) {
	dir, again := t.TempDir(), t.TempDir()
	binaries := []string{executable(t, elf.EM_X86_64), executable(t, elf.EM_AARCH64)}
	must(t, errors.Join(build(dir, "1.2.0+3.gabc", binaries, io.Discard), build(again, "1.2.0+3.gabc", binaries, io.Discard)))
	const oci = "regent_1.2.0+3.gabc.oci.tar"
	first, firstErr := os.ReadFile(filepath.Join(dir, oci))
	second, secondErr := os.ReadFile(filepath.Join(again, oci))
	if must(t, errors.Join(firstErr, secondErr)); !bytes.Equal(first, second) {
		t.Error("two builds differ")
	}

	must(t, exec.CommandContext(t.Context(), "tar", "-xf", filepath.Join(dir, oci), "-C", dir).Run())
	top, err := layout.ImageIndexFromPath(dir)
	must(t, err)
	must(t, validate.Index(top))
	named, err := top.IndexManifest()
	must(t, err)
	index, err := top.ImageIndex(named.Manifests[0].Digest)
	must(t, err)
	listed, err := index.IndexManifest()
	must(t, err)
	var arches []string
	for _, manifest := range listed.Manifests {
		arch := manifest.Platform.Architecture
		arches = append(arches, arch)
		image, err := index.Image(manifest.Digest)
		must(t, err)
		inspect(t, image, arch)
		image, err = tarball.ImageFromPath(filepath.Join(dir, "regent_1.2.0+3.gabc_"+arch+".docker.tar"), nil)
		must(t, err)
		inspect(t, image, arch)
	}
	if !slices.Equal(arches, []string{"amd64", "arm64"}) {
		t.Errorf("the archive is for %q", arches)
	}
}

func TestAProgramThatCouldNotRunIsRefused(t *testing.T) {
	for path, want := range map[string]string{"/bin/sh": "linked dynamically", executable(t, elf.EM_RISCV): "EM_RISCV", "main.go": "magic"} {
		if err := build(t.TempDir(), "1", []string{path}, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", path, err, want)
		}
	}
}
