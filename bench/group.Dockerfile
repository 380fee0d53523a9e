# A machine of a small MPI cluster: the service's image with FEATURES=mpi, and the SSH that mpirun needs.
FROM nmf-service-mpi
USER root
RUN apt-get update \
    && apt-get install -y --no-install-recommends openssh-client openssh-server procps \
    && mkdir -p /run/sshd \
    && ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519 \
    && cp /root/.ssh/id_ed25519.pub /root/.ssh/authorized_keys \
    && echo "* $(cat /etc/ssh/ssh_host_ed25519_key.pub)" >/root/.ssh/known_hosts
ENV OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
HEALTHCHECK NONE
ENTRYPOINT ["/usr/sbin/sshd", "-D"]
CMD []
