package cli

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived"
)

func newImportCommand() *cobra.Command {
	return family("import", "Write configurations from another program's", "", newImportKeepalivedCommand())
}

func newImportKeepalivedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keepalived FILE... --output DIR",
		Short: "Write configurations from keepalived's, and report what became of each line",
		Long: `Keepalived reads a keepalived.conf with all that it includes. It writes
DIR/CLUSTER.yaml for each sync group and for each instance outside one, and a
key. It runs nothing from the file, and changes nothing else on the box. If one
of its files exists, it writes none.

Give the file of every box if you can, in the order of --supervisor. With only
one, the report says what was assumed about the others. --supervisor may be left
out if unicast_src_ip and unicast_peer give every box's address.

The exit status is 0 if the behaviour carries over, 1 if the files are written
and the report lists what needs a person, and 2 if nothing was written.`,
		Example: `  regent import keepalived /etc/keepalived/keepalived.conf b.conf --output /etc/regent \
    --supervisor a=192.0.2.1 --supervisor b=192.0.2.2`,
	}
	asJSON := addJSONFlag(cmd)
	supervisors := cmd.Flags().StringArray("supervisor", nil, "a box as `NAME=ADDRESS[,ADDRESS]`: its host name, and one address for each heartbeat path; repeat it")
	output := cmd.Flags().StringP("output", "o", "", "the `directory` to write to, such as "+config.Dir())
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		switch {
		case len(files) == 0:
			return usagef("name keepalived's file, which is usually /etc/keepalived/keepalived.conf")
		case *output == "":
			return usagef("name a directory with --output, such as %s", config.Dir())
		}
		boxes, err := importedSupervisors(*supervisors)
		if err != nil {
			return err
		}
		result, err := keepalived.Import(keepalived.Request{Files: files, Supervisors: boxes, Host: thisHost()})
		if err != nil {
			return usageError{err}
		}
		written, err := writeImport(*output, result)
		if err != nil {
			return usageError{err} // Status 1 would say that the files are there.
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), importJSON(result, written))
		} else {
			err = importPage(result, *output, written).writeTo(cmd.OutOrStdout())
		}
		if err == nil && result.NeedsPerson() > 0 {
			return reported(exitFailed)
		}
		return err
	}
	return cmd
}

// importedSupervisors reads the flags, and judges them as init does.
func importedSupervisors(flags []string) (boxes []keepalived.Supervisor, err error) {
	members, err := draftMembers("--supervisor", flags)
	if err != nil {
		return nil, err
	}
	if len(members) > 1 {
		draft := config.Draft{Cluster: "imported", Node: members[0].Name, Supervisors: members}
		faults := slices.DeleteFunc(config.Vet(config.DefaultPath, draft.YAML()), func(f config.Fault) bool { return f.Key == "node" })
		if faultsOfInitFlags(faults); len(faults) > 0 {
			return nil, faults
		}
	}
	for _, m := range members {
		box := keepalived.Supervisor{Name: strings.TrimSpace(m.Name)}
		for _, text := range m.Addresses {
			addr, err := netip.ParseAddr(strings.TrimSpace(text))
			if err != nil {
				return nil, usagef("--supervisor %s: %q is not an IP address; write one such as 192.0.2.1, without a prefix length", m.Name, text)
			}
			box.Addresses = append(box.Addresses, addr.Unmap())
		}
		boxes = append(boxes, box)
	}
	return boxes, nil
}

// thisHost returns what can be learned. The import needs none of it.
func thisHost() (host keepalived.Host) {
	host.Name, _ = os.Hostname()
	assigned, _ := net.InterfaceAddrs()
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && !prefix.Addr().IsLoopback() {
			host.Addresses = append(host.Addresses, prefix)
		}
	}
	_, err := user.Lookup(keepalived.ScriptUser)
	host.HasScriptUser = err == nil
	return host
}

// writeImport writes all the files, with the key beside each configuration, or leaves none.
func writeImport(dir string, result *keepalived.Result) ([]initFile, error) {
	var files, keyFiles []initFile
	key := keys.Generate().Line()
	for _, f := range result.Files {
		file := initFile{path: filepath.Join(dir, f.Path), content: f.Content, what: "a cluster's configuration", private: f.Balancer}
		beside := initFile{path: filepath.Join(filepath.Dir(file.path), keepalived.KeyFile), content: key, what: "the key; keep it secret", secret: true}
		if f.Balancer {
			file.what = "keepalived's, as the load balancer alone"
		} else if !slices.Contains(keyFiles, beside) {
			keyFiles = append(keyFiles, beside)
		}
		if f.Box != "" {
			file.what += ", for " + f.Box + " only"
		}
		files = append(files, file)
	}
	files = append(files, keyFiles...)
	for _, file := range files {
		if _, err := os.Lstat(file.path); err == nil {
			return nil, usagef("%s exists, and import overwrites nothing; move it away, or name another directory with --output", file.path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, usagef("%w; name a directory that this user can write to with --output", err)
		}
	}
	return files, createAll(files, "--output")
}
