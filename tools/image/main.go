// Command image packs regent's binaries as container images. It needs no daemon
// and no base image, and is a module of its own to keep its libraries out of regent's.
//
// It writes one OCI archive with every architecture, for registries and
// containerd, and for each architecture an archive in Docker's format. Only that
// format has a place for the health check.
package main

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

const (
	repository = "localhost/regent"
	program    = "/usr/bin/regent"
)

// epoch is every file's time, so that the same binary gives the same image.
var epoch = time.Unix(0, 0).UTC()

func main() {
	version := flag.String("version", "dev", "the release that the binaries are")
	dir := flag.String("output", "dist", "the `directory` for the archives")
	flag.Parse()
	if flag.NArg() == 0 {
		fmt.Fprintln(os.Stderr, "usage: image [-version V] [-output DIR] BINARY...")
		os.Exit(2)
	}
	if err := build(*dir, *version, flag.Args(), os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "image:", err)
		os.Exit(1)
	}
}

func build(dir, version string, binaries []string, log io.Writer) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	tag := strings.ReplaceAll(version, "+", "_") // A tag cannot hold a plus sign.
	index := v1.ImageIndex(empty.Index)
	for _, path := range binaries {
		binary, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		arch, err := architecture(binary)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		platform := v1.Platform{OS: "linux", Architecture: arch}
		archive := filepath.Join(dir, "regent_"+version+"_"+arch+".docker.tar")
		if err := writeDocker(archive, binary, platform, version, tag); err != nil {
			return err
		}
		fmt.Fprintln(log, "created image:", archive)
		image, err := assemble(ociFormat, binary, platform, version)
		if err != nil {
			return err
		}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: &platform}})
	}
	archive := filepath.Join(dir, "regent_"+version+".oci.tar")
	if err := writeOCI(archive, index, tag); err != nil {
		return err
	}
	fmt.Fprintln(log, "created image:", archive)
	return nil
}

// architecture also refuses a binary that needs a C library, of which the image has none.
func architecture(binary []byte) (string, error) {
	file, err := elf.NewFile(bytes.NewReader(binary))
	if err != nil {
		return "", err
	}
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_INTERP {
			return "", errors.New("it is linked dynamically; build it with CGO_ENABLED=0")
		}
	}
	arch, known := map[elf.Machine]string{elf.EM_X86_64: "amd64", elf.EM_AARCH64: "arm64"}[file.Machine]
	if !known {
		return "", fmt.Errorf("it is built for %s, and not for amd64 or arm64", file.Machine)
	}
	return arch, nil
}

// format is the media types of an image's parts.
type format struct{ manifest, config, layer types.MediaType }

var (
	ociFormat    = format{types.OCIManifestSchema1, types.OCIConfigJSON, types.OCILayer}
	dockerFormat = format{types.DockerManifestSchema2, types.DockerConfigJSON, types.DockerLayer}
)

func assemble(f format, binary []byte, platform v1.Platform, version string) (v1.Image, error) {
	files, err := rootFiles(binary)
	if err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(f.layer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	image, err := mutate.ConfigFile(mutate.ConfigMediaType(mutate.MediaType(empty.Image, f.manifest), f.config), &v1.ConfigFile{
		OS: platform.OS, Architecture: platform.Architecture, Created: v1.Time{Time: epoch}, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			Entrypoint: []string{program}, Cmd: []string{"run"}, WorkingDir: "/", StopSignal: "SIGTERM",
			Env: []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"},
			// A standby is healthy too: the check is whether the agent answers.
			Healthcheck: &v1.HealthConfig{
				Test:     []string{"CMD", program, "status", "--timeout", "3s"},
				Interval: 10 * time.Second, Timeout: 5 * time.Second, StartPeriod: 10 * time.Second, Retries: 3,
			},
			Labels: map[string]string{
				"org.opencontainers.image.title":       "regent",
				"org.opencontainers.image.description": "Failover agent for network appliances",
				"org.opencontainers.image.version":     version,
			},
		},
	})
	if err != nil {
		return nil, err
	}
	return mutate.Append(image, mutate.Addendum{Layer: layer, History: v1.History{Created: v1.Time{Time: epoch}, CreatedBy: "make image"}})
}

// An entry is a file in an archive, or a directory if its name ends in a slash.
type entry struct {
	name    string
	mode    int64
	content []byte
}

// rootFiles returns the image's one layer.
func rootFiles(binary []byte) ([]byte, error) {
	entries := []entry{{"etc/", 0o755, nil}, {"etc/group", 0o644, []byte("root:x:0:\n")}, {"etc/passwd", 0o644, []byte("root:x:0:0:root:/:\n")}}
	for _, dir := range []string{"etc/regent/", "run/", "run/regent/", "usr/", "usr/bin/", "var/", "var/lib/"} {
		entries = append(entries, entry{dir, 0o755, nil})
	}
	return pack(append(entries, entry{"var/lib/regent/", 0o700, nil}, entry{"tmp/", 0o1777, nil}, entry{program[1:], 0o755, binary}))
}

func pack(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, e := range entries {
		// The writer tells a directory by its name.
		if err := archive.WriteHeader(&tar.Header{Name: e.name, Mode: e.mode, Size: int64(len(e.content)), ModTime: epoch}); err != nil {
			return nil, err
		}
		if _, err := archive.Write(e.content); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}

func writeDocker(path string, binary []byte, platform v1.Platform, version, tag string) error {
	image, err := assemble(dockerFormat, binary, platform, version)
	if err != nil {
		return err
	}
	tagged := map[name.Tag]v1.Image{}
	for _, each := range []string{tag, "latest"} {
		reference, err := name.NewTag(repository + ":" + each)
		if err != nil {
			return err
		}
		tagged[reference] = image
	}
	return tarball.MultiWriteToFile(path, tagged)
}

func writeOCI(path string, index v1.ImageIndex, tag string) (err error) {
	dir, err := os.MkdirTemp("", "regent-image")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	written, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	reference := repository + ":" + tag
	names := map[string]string{"org.opencontainers.image.ref.name": reference, "io.containerd.image.name": reference}
	if err := written.AppendIndex(index, layout.WithAnnotations(names)); err != nil {
		return err
	}
	var entries []entry
	err = fs.WalkDir(os.DirFS(dir), ".", func(name string, found fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
		case found.IsDir():
			entries = append(entries, entry{name + "/", 0o755, nil})
		default:
			var content []byte
			content, err = os.ReadFile(filepath.Join(dir, name))
			entries = append(entries, entry{name, 0o644, content})
		}
		return err
	})
	if err != nil {
		return err
	}
	packed, err := pack(entries)
	if err != nil {
		return err
	}
	return os.WriteFile(path, packed, 0o644)
}
