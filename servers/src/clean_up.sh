# shellcheck shell=sh
# Waits for standard input to close, then stops the servers below the folder $0 and removes it.
read -r _
# On Linux the servers get a signal when their parent ends. Elsewhere they must be sent one.
if [ "$(uname)" != Linux ]; then
  for record in "$0"/*/pids; do
    read -r server _ <"$record" && kill -INT "$server"
  done
fi
# A server that is stopping may still write a file.
for _ in 1 2 3 4 5 6 7 8 9 10; do
  rm -rf "$0" && exit
  sleep 1
done
