# All that the commands of the docs find replaced on a machine of the lab. Everything else is the real command.

# The shell is root's already.
sudo() { "$@"; }

# These limits belong to the whole machine, not to a network namespace. So the file is only checked.
sysctl() { [[ $1 == -p ]] && ! grep -Ev '^net\.core\.[rw]mem_max = [0-9]+$' "$2"; }

# No sshd runs: scp -p FILE… root@IP: copies into that machine's home.
scp() {
  local target=${*: -1}
  [[ $1 == -p && $target =~ ^root@([0-9.]+):$ ]]
  cp -p "${@:2:$#-2}" "$OWN/../${BASH_REMATCH[1]}/home"
}

# The lab has no way to a registry, so the package gets the checkout's build and node_modules.
# test/long/process/package.test.ts packs and installs for real.
npm() {
  local home=/usr/local/lib/node_modules/idps
  case "$1 ${2-}" in
    "ci ") ;;
    "pack ") tar -cf "idps-$(node -p 'require("./package.json").version').tgz" -C "$OWN/checkout" package.json dist ;;
    "install -g")
      rm -rf $home/dist
      tar -xf "$3" -C $home
      chmod -R a+rX $home/dist $home/package.json
      chmod +x $home/dist/cli/main.js
      ln -sf $home/dist/cli/main.js /usr/local/bin/idps
      ;;
    *) return 1 ;;
  esac
}

# No systemd runs. The unit's own ExecStart is run as its User, with no sandbox and no restart.
systemctl() {
  local unit=/etc/systemd/system/idps.service
  case "$*" in
    "enable --now idps" | "start idps")
      local user=$(sed -n 's/^User=//p' $unit)
      # The shell in between reaps the kernel, and so knows when it has ended.
      (
        setpriv --reuid "$user" --regid "$user" --clear-groups --no-new-privs $(sed -n 's/^ExecStart=//p' $unit) &
        echo $! >"$OWN/pid"
        wait $! || true
        rm "$OWN/pid"
      ) </dev/null >>"$OWN/journal" 2>&1 &
      ;;
    "stop idps")
      [[ -e $OWN/pid ]] || return 0
      kill "$(<"$OWN/pid")"
      for _ in {1..600}; do
        [[ -e $OWN/pid ]] || return 0
        sleep 0.05
      done
      return 1
      ;;
    daemon-reload) ;;
    *) return 1 ;;
  esac
}
