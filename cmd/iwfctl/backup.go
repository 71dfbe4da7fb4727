package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/store"
)

// backedUp and restored are what --json prints.
type (
	backedUp struct {
		File      string `json:"file"`
		SizeBytes int64  `json:"size_bytes"`
	}
	restored struct {
		Store    string `json:"store"`
		Previous string `json:"previous,omitempty"`
	}
)

func (t *tool) backupCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a consistent copy of the store while iwfd runs",
		Long:  "Save and verify a consistent copy of the store. It holds the text of queued messages, so only its owner may read it.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file := args[0]
			if err := t.checkTarget(cmd, file, force); err != nil {
				return err
			}
			stream, err := open(cmd.Context(), t, control.Backup, control.None{})
			if err != nil {
				return err
			}
			defer stream.Close()
			if err := store.Save(stream, file); err != nil {
				return fmt.Errorf("no backup was made: %w", err)
			}
			info, err := os.Stat(file)
			if err != nil {
				return err
			}
			return show(t, backedUp{file, info.Size()}, func(b backedUp) { t.say("Saved and verified %s (%s).", b.File, size(b.SizeBytes)) })
		},
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "replace FILE if it exists")
	return cmd
}

func (t *tool) checkTarget(cmd *cobra.Command, file string, force bool) error {
	info, err := os.Lstat(file)
	switch {
	case err != nil:
		return nil // saving says what is wrong with the directory
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file; name the file to write", file)
	case !force:
		return fmt.Errorf("%s exists; choose another name, or replace it with --force", file)
	}
	status, err := call(cmd.Context(), t, control.GetStatus, control.None{}, 0)
	if live, _ := os.Stat(status.Store.File); os.SameFile(info, live) {
		return fmt.Errorf("%s is the store itself", file)
	}
	return err
}

func (t *tool) restoreCommand() *cobra.Command {
	var stateDir string
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the store with a backup while iwfd is stopped",
		Long: `Verify a backup and make it the store. The old store is kept beside it.

Messages that were queued when the backup was made are sent again unless they have expired.`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			if stateDir == "" && t.socket != "" && t.config == "" {
				return errors.New("a socket does not say where the store is; give --config or --state-dir")
			}
			if stateDir == "" {
				if stateDir, _, err = t.locate(); err != nil {
					return fmt.Errorf("%w; mend it, or give --state-dir", err)
				}
			}
			r := restored{Store: filepath.Join(stateDir, store.FileName)}
			if r.Previous, err = restore(args[0], r.Store); err != nil {
				return fmt.Errorf("nothing was restored: %w", err)
			}
			return show(t, r, func(r restored) {
				if t.say("Restored %s.", r.Store); r.Previous != "" {
					t.say("The store that was there is now %s.", r.Previous)
				}
			})
		},
	}
	cmd.Flags().StringVar(&stateDir, "state-dir", "", "`directory` to use in place of the file's state_dir")
	return cmd
}

func restore(file, path string) (previous string, err error) {
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", file)
	}
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("%s does not exist; start iwfd once, or create it for the service's user", filepath.Dir(path))
	}
	backup, err := os.Open(file)
	if err != nil {
		return "", err
	}
	defer backup.Close()
	if previous, err = store.Restore(backup, path); errors.Is(err, store.ErrLocked) {
		err = fmt.Errorf("iwfd is using %s; stop it first", path)
	}
	return previous, err
}
