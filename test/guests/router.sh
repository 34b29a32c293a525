# Runs in a guest that is a lab's router: runs each script that the host leaves as `request`, until one named `end`.
modprobe -qa virtio_net veth sch_ingress cls_bpf nf_conntrack_netlink nft_chain_nat nft_nat nft_ct nft_limit || :
until [ -e end ]; do
	[ -e request ] || { sleep 0.2; continue; }
	mv request running
	status=0
	sh -e running >stdout 2>stderr || status=$?
	echo $status >finishing
	mv finishing finished
done
